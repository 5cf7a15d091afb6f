import type { DataSource } from 'typeorm';
import type { IdGenLogger } from './common/logger.js';
import type { IdGeneratorClass } from './generators/id-generator.js';
import type { GeneratorProvider } from './mapping/custom-generators.js';
import type { IdGenOptions } from './mapping/options.js';
import { attach } from './service/attach.js';
import type { IdGeneratorService } from './service/id-generator.service.js';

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
  const service = await attach(dataSource, options, {
    logger,
    provider: providerOf([...instances]),
  });
  try {
    await service.bindGenerators();
    return service;
  } catch (error) {
    await service.close();
    throw error;
  }
}

function providerOf(instances: object[]): GeneratorProvider {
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
