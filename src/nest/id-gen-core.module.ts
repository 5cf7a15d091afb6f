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
import { Bindings } from '../planning/bindings.js';
import type { IdGenOptions } from '../service/options.js';
import { Attachment } from '../service/attachment.js';
import { Monitor } from '../service/monitor.js';
import { Service } from '../service/service.js';
import { NestClassProvider } from './class-provider.js';
import { featureProvider, featuresOf } from './generator.providers.js';
import type { IdGenModuleAsyncOptions } from './id-gen.options.js';
import { innerToken } from './id-gen.tokens.js';

const logger = new Logger('IdGen');
const OPTIONS = Symbol('IdGenOptions');

/** Builds the attachment and the service of one data source. Global, so that features find it. */
@Module({})
export class IdGenCoreModule implements OnModuleInit, OnApplicationShutdown {
  constructor(@Inject(Attachment) private readonly attachment: Attachment) {}

  static register({
    dataSource,
    imports,
    inject,
    useFactory,
  }: IdGenModuleAsyncOptions): DynamicModule {
    const [service, bindings] = [
      innerToken('service', dataSource),
      innerToken('bindings', dataSource),
    ];
    return {
      module: IdGenCoreModule,
      global: true,
      imports,
      providers: [
        { provide: OPTIONS, inject, useFactory: useFactory as () => IdGenOptions },
        featureProvider({}, dataSource),
        {
          provide: bindings,
          inject: [ModuleRef],
          useFactory: (moduleRef: ModuleRef) => new Bindings(new NestClassProvider(moduleRef)),
        },
        // A factory runs before any lifecycle hook, so seeds in onModuleInit get their ids.
        {
          provide: Attachment,
          inject: [getDataSourceToken(dataSource), OPTIONS, bindings, ModuleRef],
          useFactory: (
            source: DataSource,
            options: IdGenOptions,
            generators: Bindings,
            moduleRef: ModuleRef,
          ) =>
            new Attachment(source, options, {
              logger,
              monitor: new Monitor(logger),
              bindings: generators,
              waitsForConnection: true,
              features: featuresOf(moduleRef, dataSource),
            }).start(),
        },
        {
          provide: service,
          inject: [Attachment],
          useFactory: (attachment: Attachment) =>
            new Service(() => attachment.open(), attachment.host.monitor),
        },
      ],
      exports: [service, bindings],
    };
  }

  /** Every provider exists by now, so users' generators can be looked up. */
  onModuleInit(): Promise<void> {
    return this.attachment.bindGenerators();
  }

  /** Other modules' hooks may come later, and still write. */
  onApplicationShutdown(): Promise<void> {
    return this.attachment.retire();
  }
}
