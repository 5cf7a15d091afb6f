import { type DynamicModule, Module } from '@nestjs/common';
import type { IdGenOptions } from '../mapping/options.js';
import { PredictableService } from '../service/predictable.service.js';
import type { IdGenModuleWiring } from './id-gen.options.js';
import { getIdGeneratorToken } from './id-gen.tokens.js';

/** Options of `IdGenTestingModule.forRoot`. The application's own options fit as they are. */
export interface IdGenTestingOptions extends IdGenOptions, Pick<IdGenModuleWiring, 'dataSource'> {
  /** Classes whose named generators are asked for by name. Default: none. */
  entities?: (abstract new (...args: never[]) => unknown)[];
}

/** Provides an `IdGeneratorService` with predictable values and no database, for unit tests. */
@Module({})
export class IdGenTestingModule {
  /** Each testing module that is compiled counts from the start. */
  static forRoot({
    dataSource,
    entities = [],
    ...options
  }: IdGenTestingOptions = {}): DynamicModule {
    const token = getIdGeneratorToken(dataSource);
    return {
      module: IdGenTestingModule,
      global: true,
      providers: [{ provide: token, useFactory: () => new PredictableService(options, entities) }],
      exports: [token],
    };
  }
}
