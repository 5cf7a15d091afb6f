import type { DynamicModule, Provider } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import type { Bindings } from '../planning/bindings.js';
import type { IdGenOptions } from '../service/options.js';
import type { IdGeneratorService, NextOptions } from '../service/id-generator.service.js';
import { NestClassProvider } from './class-provider.js';
import { getGeneratorToken, innerToken } from './id-gen.tokens.js';

/** One generator, as `@InjectGenerator` gives it. */
export interface NamedGenerator<Value = number | string> {
  /** Its next value. A bare counter gives a number. */
  next(options?: NextOptions): Promise<Value>;
  /** Its next value, exact at any size. */
  next(options: NextOptions & { as: 'bigint' }): Promise<bigint>;
  /** Its next 0 to 1,000,000 values, in one round trip where the database allows. */
  nextMany(count: number, options?: NextOptions): Promise<Value[]>;
  /** Its next `count` values, exact at any size. */
  nextMany(count: number, options: NextOptions & { as: 'bigint' }): Promise<bigint[]>;
  /** For a gapless number: the one that would be next. It is no reservation. */
  peek(options?: NextOptions): Promise<Value>;
  /** For a gapless number: makes `number` the next. It never goes back to one that was given. */
  setNext(number: number | bigint, options?: NextOptions): Promise<void>;
}

/** A provider for each generator, and one that passes their instances, or overrides, to the subscriber. */
export function generatorProviders(
  generators: IdGenOptions['generators'],
  dataSource?: string,
): Required<Pick<DynamicModule, 'providers' | 'exports'>> {
  const names = Object.keys(generators ?? {});
  const tokens = names.map((name) => getGeneratorToken(name, dataSource));
  const providers: Provider[] = names.map((name, index) => ({
    provide: tokens[index]!,
    inject: [innerToken('service', dataSource)],
    useFactory: (ids: IdGeneratorService) => named(ids, name),
  }));
  providers.push({
    provide: 'IdGenBinding',
    inject: [
      innerToken('service', dataSource),
      innerToken('bindings', dataSource),
      ModuleRef,
      ...tokens,
    ],
    useFactory(
      ids: IdGeneratorService,
      bindings: Bindings,
      moduleRef: ModuleRef,
      ...instances: object[]
    ) {
      const classes = new NestClassProvider([moduleRef]);
      names.forEach((name, index) => {
        bindings.provide(name, instances[index], classes);
        // A test's replacement has only `generate`, so add `next` and the rest for code that injects it.
        const replacement = bindings.replacementOf(name);
        for (const [method, value] of replacement ? Object.entries(named(ids, name)) : [])
          if (
            !(method in replacement!) ||
            Object.getOwnPropertyDescriptor(replacement, method)?.enumerable === false
          )
            Reflect.defineProperty(replacement!, method, { value, configurable: true });
      });
      return names;
    },
  });
  return { providers, exports: tokens };
}

/** The part of a `forRoot`, `forRootAsync` or `forFeature` call that is known before any factory runs. */
interface Feature extends Pick<IdGenOptions, 'generators'> {
  /** Numbers the calls of `forRoot` and `forRootAsync`. */
  readonly call?: number;
}

/** `useValue` providers exist before any factory runs, so start-up can read those of every module. */
export function featureProvider(feature: Feature, dataSource?: string): Provider {
  return { provide: innerToken('feature', dataSource), useValue: feature };
}

/** The root must have a `featureProvider` too, since Nest throws where it finds none. */
export function featuresOf(moduleRef: ModuleRef, dataSource?: string): Feature[] {
  return moduleRef.get<Feature>(innerToken('feature', dataSource), { strict: false, each: true });
}

function named(ids: IdGeneratorService, name: string): Record<keyof NamedGenerator, unknown> {
  return {
    next: (options?: NextOptions) => ids.next(name, options),
    nextMany: (count: number, options?: NextOptions) => ids.nextMany(name, count, options),
    peek: (options?: NextOptions) => ids.peek(name, options),
    setNext: (number: number | bigint, options?: NextOptions) => ids.setNext(name, number, options),
  };
}
