import {
  type DynamicModule,
  Inject,
  Logger,
  Module,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { getDataSourceToken } from '@nestjs/typeorm';
import type { DataSource } from 'typeorm';
import { Problems } from '../common/problems.js';
import type { IdGenOptions } from '../mapping/options.js';
import { attach } from '../service/attach.js';
import type { AttachedService } from '../service/attached.service.js';
import { NestGeneratorProvider } from './generator.provider.js';
import type { IdGenModuleAsyncOptions, IdGenModuleOptions } from './id-gen.options.js';
import { getIdGeneratorToken } from './id-gen.tokens.js';

const OPTIONS = Symbol('IdGenOptions');
const SERVICE = Symbol('AttachedService');

/** Generates values for the entities of one TypeORM data source. Import it once for each. */
@Module({})
export class IdGenModule implements OnModuleInit, OnApplicationShutdown {
  private readonly service: AttachedService;

  constructor(@Inject(SERVICE) service: unknown) {
    this.service = service as AttachedService;
  }

  /** Registers the module with options that are known now. */
  static forRoot({
    dataSource,
    global,
    imports,
    ...options
  }: IdGenModuleOptions = {}): DynamicModule {
    return IdGenModule.forRootAsync({ dataSource, global, imports, useFactory: () => options });
  }

  /** Registers the module with options from a factory, such as one that reads configuration. */
  static forRootAsync({
    dataSource,
    global = true,
    imports = [],
    inject = [],
    useFactory,
    ...unknown
  }: IdGenModuleAsyncOptions): DynamicModule {
    const problems = new Problems();
    for (const option of Object.keys(unknown))
      problems.add(
        'forRootAsync',
        `there is no option "${option}". Use dataSource, global, imports, inject and useFactory, and return the rest from useFactory.`,
      );
    if (typeof useFactory !== 'function')
      problems.add(
        'forRootAsync',
        'useFactory is missing. Pass a function that returns the options.',
      );
    problems.throwIfAny();

    const token = getIdGeneratorToken(dataSource);
    return {
      module: IdGenModule,
      global,
      imports,
      providers: [
        { provide: OPTIONS, inject, useFactory: useFactory as () => IdGenOptions },
        // A factory runs before any lifecycle hook, so seeds in onModuleInit get their ids.
        {
          provide: SERVICE,
          inject: [getDataSourceToken(dataSource), OPTIONS, ModuleRef],
          useFactory: (source: DataSource, options: IdGenOptions, moduleRef: ModuleRef) =>
            attach(source, options, {
              logger: new Logger('IdGen'),
              provider: new NestGeneratorProvider(moduleRef),
            }),
        },
        { provide: token, useExisting: SERVICE },
      ],
      exports: [token],
    };
  }

  /** Every provider exists by now, so custom generators can be looked up. */
  async onModuleInit(): Promise<void> {
    try {
      await this.service.bindGenerators();
    } catch (error) {
      await this.service.close();
      throw error;
    }
  }

  /** The last hook: requests that are still running need ids until HTTP has closed. */
  onApplicationShutdown(): Promise<void> {
    return this.service.close();
  }
}
