import { getMetadataArgsStorage, type ObjectLiteral } from 'typeorm';
import { Problems } from '../common/problems.js';
import { ignore } from '../common/time-limit.js';
import { declaredProperties, lineageOf } from '../mapping/declarations.js';
import type { GeneratorDefinition } from '../mapping/definitions.js';
import { GeneratorRegistry } from '../mapping/generator-registry.js';
import type { IdGenOptions } from '../mapping/options.js';
import { isEntity } from '../persistence/entity-values.js';
import {
  type AnyNextOptions,
  checkCount,
  checkEntities,
  invalidArgument,
  notAvailableAhead,
  pickProperty,
  unknownGenerator,
  withoutColumn,
} from './arguments.js';
import { type AssignOptions, IdGeneratorService } from './id-generator.service.js';
import { PredictableValues } from './predictable-values.js';

interface Property {
  readonly path: string;
  readonly isKey: boolean;
  readonly definition: GeneratorDefinition;
  next(entity: ObjectLiteral): unknown;
}

/** The service without a database: it reads decorators only, and stores nothing. */
export class PredictableService extends IdGeneratorService {
  private readonly problems = new Problems();
  private readonly values = new PredictableValues();
  private readonly registry: GeneratorRegistry;

  constructor(options: IdGenOptions, entities: readonly unknown[]) {
    super();
    this.registry = new GeneratorRegistry(options.generators, this.problems);
    for (const entity of entities) this.registry.addClass(entity);
    this.problems.throwIfAny();
  }

  async next(target: unknown, options?: AnyNextOptions): Promise<never> {
    return (await this.nextMany(target, 1, options))[0]!;
  }

  async nextMany(target: unknown, count: number, options: AnyNextOptions = {}): Promise<never[]> {
    checkCount(count);
    const property =
      typeof target === 'string' ? this.named(target, options) : this.idOf(target, options);
    if (property.definition.strategy === 'identity') throw notAvailableAhead(property.path);
    return Array.from({ length: count }, () => property.next(options.entity ?? {}) as never);
  }

  async nextSequenceValue(sequenceName: string, options?: { as: 'bigint' }): Promise<never> {
    return withoutColumn(this.values.count(sequenceName), sequenceName, options?.as) as never;
  }

  async assign(entityOrEntities: ObjectLiteral, options?: AssignOptions<unknown>): Promise<never> {
    const entities = [entityOrEntities].flat() as ObjectLiteral[];
    checkEntities(entities);
    // Entries that are added while a Map is iterated are visited too.
    const pending = new Map<ObjectLiteral, unknown>(
      entities.map((entity) => [entity, options?.target]),
    );
    for (const [entity, declaredType] of pending) {
      const type = entity.constructor === Object ? declaredType : entity.constructor;
      for (const property of this.propertiesOf(type)) {
        const { definition } = property;
        const onInsert =
          definition.strategy !== 'timestamp' ||
          [definition.on ?? 'insert'].flat().includes('insert');
        if (definition.strategy !== 'identity' && onInsert)
          entity[property.path] ??= property.next(entity);
      }
      for (const [other, otherType] of reachedFrom(entity, type)) pending.set(other, otherType);
    }
    return entityOrEntities as never;
  }

  insertAll(target: unknown, rows: readonly unknown[]): Promise<never[]> {
    return this.assign(rows, { target: target as never });
  }

  status = (): Promise<never[]> => Promise.resolve([]);
  resync = (): Promise<never[]> => Promise.resolve([]);
  stats = (): never[] => [];
  onRefill = (): (() => void) => ignore;

  private named(name: string, { as }: AnyNextOptions): Property {
    const named = new Map(this.registry.named);
    const definition = named.get(name);
    if (!definition) throw unknownGenerator(name, named.keys());
    return {
      path: name,
      isKey: false,
      definition,
      next: (entity) => withoutColumn(this.values.next(definition, name, entity), name, as),
    };
  }

  private idOf(type: unknown, options: AnyNextOptions): Property {
    const properties = this.propertiesOf(type);
    const hasId = getMetadataArgsStorage()
      .filterColumns(lineageOf(type))
      .some(({ propertyName }) => propertyName === 'id');
    const path = pickProperty(lineageOf(type)[0]!.name, options.property, properties, hasId);
    return properties.find((property) => property.path === path)!;
  }

  private propertiesOf(type: unknown): Property[] {
    if (typeof type !== 'function')
      throw invalidArgument(
        'The testing module knows entities by their decorators. Pass an entity class, or for plain objects, options.target.',
      );
    this.registry.addClass(type);
    const columns = getMetadataArgsStorage().filterColumns(lineageOf(type));
    return [...declaredProperties(type)].map((path) => {
      const label = `${type.name}.${path}`;
      const choice = this.registry.chooseForProperty(type, path, label);
      this.problems.throwIfAny();
      const {
        type: columnType,
        primary = false,
        transformer = [],
      } = columns.find(({ propertyName }) => propertyName === path)?.options ?? {};
      const isText =
        columnType === String ||
        /char|text|uuid|binary/.test(typeof columnType === 'string' ? columnType : '');
      const stated = (
        'bare' in choice! ? { strategy: choice.bare } : choice!.definition
      ) as GeneratorDefinition;
      const definition =
        stated.strategy === 'auto' && isText ? ({ strategy: 'uuid' } as const) : stated;
      const reloadsAsText =
        isText || ['bigint', 'int8', 'numeric', 'decimal'].includes(columnType as string);
      const next = (entity: ObjectLiteral): unknown => {
        const value = this.values.next(definition, label, entity);
        const stored =
          typeof value === 'bigint' && reloadsAsText ? String(value) : withoutColumn(value, label);
        return [transformer]
          .flat()
          .reduceRight((result, step): unknown => step.from(result), stored);
      };
      return { path, isKey: primary, definition, next };
    });
  }
}

/** The embedded and cascaded objects of an entity, with their declared classes. */
function* reachedFrom(entity: ObjectLiteral, type: unknown): Generator<[ObjectLiteral, unknown]> {
  const storage = getMetadataArgsStorage();
  const cascading = storage
    .filterRelations(lineageOf(type))
    .filter(
      ({ options: { cascade } }) =>
        cascade === true || (Array.isArray(cascade) && cascade.includes('insert')),
    );
  for (const { propertyName, type: declared } of [
    ...storage.filterEmbeddeds(lineageOf(type)),
    ...cascading,
  ]) {
    const otherType = typeof declared === 'function' ? (declared as () => unknown)() : undefined;
    for (const other of [entity[propertyName] as unknown].flat())
      if (isEntity(other)) yield [other, otherType];
  }
}
