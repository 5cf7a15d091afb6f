import { Scope, type Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { getOrCreate } from '../common/collections.js';
import { messageOf } from '../common/errors.js';
import type { IdGeneratorClass } from '../generators/id-generator.js';
import type { ClassProvider } from '../planning/bindings.js';

function requestScoped(type: IdGeneratorClass): string {
  return `${type.name} is request-scoped, or injects something that is, but one instance serves every write, in a request or not. Make it a singleton, and read the request from AsyncLocalStorage or from the entity.`;
}

/** Uses the application's own provider of a generator class, or else builds one with Nest. */
export class NestClassProvider implements ClassProvider {
  private readonly made = new Map<IdGeneratorClass, Promise<unknown>>();

  private readonly moduleRef: ModuleRef;

  /** A class is built in the first of `modules` that can inject its dependencies. */
  constructor(private readonly modules: readonly ModuleRef[]) {
    this.moduleRef = modules[0]!;
  }

  faultOf(type: IdGeneratorClass): string | undefined {
    const options = Reflect.getMetadata('scope:options', type) as { scope?: Scope } | undefined;
    return options?.scope === Scope.REQUEST ? requestScoped(type) : undefined;
  }

  async instanceOf(type: IdGeneratorClass): Promise<unknown> {
    const scope = this.scopeOf(type);
    const scopes =
      scope === undefined ? dependenciesOf(type).map((token) => this.scopeOf(token)) : [scope];
    if (scopes.includes(Scope.REQUEST)) throw new Error(requestScoped(type));
    if (scope === Scope.DEFAULT) return this.moduleRef.get(type, { strict: false });
    try {
      return await getOrCreate(this.made, type, () =>
        scope === undefined
          ? this.create(type as Type)
          : this.moduleRef.resolve(type, undefined, { strict: false }),
      );
    } catch (cause) {
      throw new Error(
        `${type.name} could not be created. List it in the providers of a module that has its dependencies, or add those to the imports of forRoot or forFeature. ${messageOf(cause).split('\n')[0]}`,
        { cause },
      );
    }
  }

  private async create(type: Type): Promise<unknown> {
    let failure: unknown;
    for (const module of this.modules) {
      try {
        return await module.create<unknown>(type);
      } catch (error) {
        failure ??= error;
      }
    }
    throw failure;
  }

  /** Absent when no module provides it. */
  private scopeOf(token: unknown): Scope | undefined {
    try {
      return this.moduleRef.introspect(token as Type).scope;
    } catch {
      return undefined;
    }
  }
}

function dependenciesOf(type: IdGeneratorClass): unknown[] {
  const read = <Entry>(key: string): Entry[] =>
    (Reflect.getMetadata(key, type) as Entry[] | undefined) ?? [];
  return [
    ...read<unknown>('design:paramtypes'),
    ...read<{ param: unknown }>('self:paramtypes').map(({ param }) => param),
    ...read<{ type: unknown }>('self:properties_metadata').map((property) => property.type),
  ];
}
