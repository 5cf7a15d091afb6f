import { type DynamicModule, Module } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import type { IdGenOptions } from '../service/options.js';
import { Monitor } from '../service/monitor.js';
import { PredictableRuntime } from '../service/predictable.js';
import { Service } from '../service/service.js';
import { featureProvider, featuresOf, generatorProviders } from './generator.providers.js';
import type { IdGenModuleWiring } from './id-gen.options.js';
import { getIdGeneratorToken, innerToken } from './id-gen.tokens.js';

/** Options of `IdGenTestingModule.forRoot`. The application's own options fit as they are. */
export interface IdGenTestingOptions extends IdGenOptions, Pick<IdGenModuleWiring, 'dataSource'> {
  /** Classes whose named generators are asked for by name. Default: none. */
  entities?: (abstract new (...args: never[]) => unknown)[];
}

/** Provides an `IdGeneratorService` with predictable values and no database, for unit tests. */
@Module({})
export class IdGenTestingModule {
  /** Values start from the beginning in each testing module that is compiled. */
  static forRoot({
    dataSource,
    entities = [],
    generators,
  }: IdGenTestingOptions = {}): DynamicModule {
    const token = getIdGeneratorToken(dataSource);
    const [service, bindings] = [
      innerToken('service', dataSource),
      innerToken('bindings', dataSource),
    ];
    const named = generatorProviders(generators, dataSource);
    return {
      module: IdGenTestingModule,
      global: true,
      providers: [
        featureProvider({ generators }, dataSource),
        {
          provide: PredictableRuntime,
          inject: [ModuleRef],
          useFactory: (moduleRef: ModuleRef) =>
            new PredictableRuntime(
              featuresOf(moduleRef, dataSource).map((feature) => feature.generators),
              entities,
            ),
        },
        {
          provide: bindings,
          inject: [PredictableRuntime],
          useFactory: (runtime: PredictableRuntime) => runtime.bindings,
        },
        {
          provide: service,
          inject: [PredictableRuntime],
          useFactory: (runtime: PredictableRuntime) =>
            new Service(() => runtime, new Monitor(console)),
        },
        { provide: token, useExisting: service },
        ...named.providers,
      ],
      exports: [token, service, bindings, ...named.exports],
    };
  }
}
