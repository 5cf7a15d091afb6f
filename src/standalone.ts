import type { DataSource } from 'typeorm';
import type { IdGenLogger } from './common/logger.js';
import type { IdGeneratorClass } from './generators/id-generator.js';
import { Assigner } from './persistence/assigner.js';
import { IdGenSubscriber } from './persistence/subscriber.js';
import { Bindings, type ClassProvider } from './planning/bindings.js';
import type { IdGenOptions } from './planning/options.js';
import { Attachment } from './service/attachment.js';
import type { IdGeneratorService } from './service/id-generator.service.js';
import { Service } from './service/service.js';

export * from './core.js';

/** Options of `attachIdGen`. */
export interface AttachOptions extends IdGenOptions {
  /** Instances of the generator classes that take constructor arguments. Default: none. */
  instances?: object[];
  /** Default: `console`. */
  logger?: IdGenLogger;
}

/** The service of a script. */
export interface StandaloneIdGenerator extends IdGeneratorService {
  /** Detaches from the data source and closes the extra connections. */
  close(): Promise<void>;
}

/** Generates values for an initialized data source, without Nest. Call `close()` at the end. */
export async function attachIdGen(
  dataSource: DataSource,
  { instances = [], logger = console, ...options }: AttachOptions = {},
): Promise<StandaloneIdGenerator> {
  const subscriber = new IdGenSubscriber(new Assigner(new Bindings(providerOf([...instances]))));
  const attachment = await new Attachment(dataSource, options, { logger, subscriber }).start();
  await attachment.bindGenerators();
  return Object.assign(new Service(attachment), { close: () => attachment.close() });
}

function providerOf(instances: object[]): ClassProvider {
  const given = (type: IdGeneratorClass): object | undefined =>
    instances.find((instance) => instance instanceof type);
  return {
    faultOf: (type) =>
      type.length > 0 && !given(type)
        ? `${type.name} takes constructor arguments, and there is no Nest to inject them. Pass an instance in options.instances.`
        : undefined,
    instanceOf: (type) => given(type) ?? instances[instances.push(new type()) - 1],
  };
}
