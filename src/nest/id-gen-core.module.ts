import {
  type DynamicModule,
  Inject,
  Logger,
  Module,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { getDataSourceToken } from '@nestjs/typeorm';
import type { DataSource } from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { Bindings } from '../planning/bindings.js';
import { Attachment } from '../service/attachment.js';
import { Monitor } from '../service/monitor.js';
import { Service } from '../service/service.js';
import { IdGenSubscriber } from '../typeorm/id-gen.subscriber.js';
import { NestClassProvider } from './class-provider.js';
import { featuresOf } from './generator.providers.js';
import { innerToken } from './id-gen.tokens.js';
import { mergeOptions, Roots } from './roots.js';
import { StartUp } from './start-up.js';

const logger = new Logger('IdGen');
const modules = new Map<string, DynamicModule>();

/** Builds the attachment and the service of one data source. Global, so that features find it. */
@Module({})
export class IdGenCoreModule implements OnModuleInit, OnApplicationShutdown {
  constructor(@Inject(Attachment) private readonly attachment: Attachment) {}

  /** Cached: Nest 10 deduplicates dynamic modules that are equal, but later versions only the same object. */
  static of(dataSource: string = 'default'): DynamicModule {
    return getOrCreate(modules, dataSource, () => coreModule(dataSource));
  }

  /** Every provider exists by now, so users' generators can be looked up. */
  onModuleInit(): Promise<void> {
    return this.attachment.bindGenerators();
  }

  /** Retires rather than closes, since other modules' shutdown hooks may run later and still write. */
  onApplicationShutdown(): Promise<void> {
    return this.attachment.retire();
  }
}

function coreModule(name: string): DynamicModule {
  const roots = innerToken('roots', name);
  const service = innerToken('service', name);
  const bindings = innerToken('bindings', name);
  // Nest 10 reruns these factories for a lazy module's `forRoot`. `Roots` is reused, since a new one
  // would wait for ever for the earlier calls.
  const rootsByApplication = new WeakMap<ModulesContainer, Roots>();
  return {
    module: IdGenCoreModule,
    global: true,
    providers: [
      {
        provide: roots,
        inject: [ModulesContainer, ModuleRef],
        useFactory: (application: ModulesContainer, moduleRef: ModuleRef) =>
          getOrCreate(rootsByApplication, application, () => {
            const calls = featuresOf(moduleRef, name).flatMap(({ call }) => call ?? []);
            return new Roots(calls, logger);
          }),
      },
      { provide: StartUp, useFactory: () => new StartUp(logger) },
      // A factory runs before any lifecycle hook, so seeds in onModuleInit get their ids.
      {
        provide: Attachment,
        inject: [getDataSourceToken(name), roots, ModuleRef, StartUp],
        useFactory: (
          dataSource: DataSource,
          { all }: Roots,
          moduleRef: ModuleRef,
          startUp: StartUp,
        ) =>
          startUp.run(dataSource, all, (calls) => {
            const features = [
              ...calls.slice(1).map(({ options }) => options),
              ...featuresOf(moduleRef, name),
            ];
            return new Attachment(dataSource, mergeOptions(calls, logger), {
              logger,
              monitor: new Monitor(logger),
              bindings: new Bindings(new NestClassProvider(calls.map((call) => call.moduleRef))),
              waitsForConnection: true,
              features: features.map((feature) => feature?.generators),
            }).start();
          }),
      },
      {
        provide: IdGenSubscriber,
        inject: [Attachment],
        useFactory: ({ subscriber }: Attachment) => subscriber,
      },
      {
        provide: bindings,
        inject: [Attachment],
        useFactory: ({ host }: Attachment) => host.bindings,
      },
      {
        provide: service,
        inject: [Attachment],
        useFactory: (attachment: Attachment) =>
          new Service(() => attachment.open(), attachment.host.monitor),
      },
    ],
    exports: [roots, service, bindings, ...(name === 'default' ? [IdGenSubscriber] : [])],
  };
}
