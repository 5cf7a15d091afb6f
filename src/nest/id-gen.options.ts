import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { IdGenOptions } from '../service/options.js';

/** How the module joins the application. */
export interface IdGenModuleWiring {
  /** The name of the TypeORM data source. Default: `'default'`. */
  dataSource?: string;
  /** Whether every module can inject the service. Default: `true`. */
  global?: boolean;
  /** What generator classes, and `useFactory`, may inject besides global providers. */
  imports?: ModuleMetadata['imports'];
}

/** Options of `IdGenModule.forRoot`. */
export interface IdGenModuleOptions extends IdGenOptions, IdGenModuleWiring {}

/** Options of `IdGenModule.forRootAsync`. */
export interface IdGenModuleAsyncOptions extends IdGenModuleWiring {
  /** Generators that are known now. Unlike those that `useFactory` returns, they are providers. */
  generators?: IdGenOptions['generators'];
  /** The providers that `useFactory` receives. */
  inject?: FactoryProvider['inject'];
  useFactory: (...dependencies: never[]) => IdGenOptions | Promise<IdGenOptions>;
}

/** Options of `IdGenModule.forFeature`. */
export interface IdGenFeatureOptions
  extends Pick<IdGenOptions, 'generators'>, Omit<IdGenModuleWiring, 'global'> {}
