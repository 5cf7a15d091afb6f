import type { DataSource } from 'typeorm';
import type { IdGenLogger } from '../common/logger.js';
import type { IdGeneratorClass } from '../generators/id-generator.js';
import { Bindings, type ClassProvider } from '../planning/bindings.js';
import type { IdGenOptions } from './options.js';
import { lifecycleSubscriber } from '../typeorm/data-source.js';
import { Attachment } from './attachment.js';
import type { Host } from './data-source-runtime.js';
import { Monitor } from './monitor.js';

/** Options of `attachIdGen` and `idGenSubscriber`. */
export interface AttachOptions extends IdGenOptions {
  /** Instances of the generator classes that take constructor arguments. Default: none. */
  instances?: object[];
  /** Default: `console`. */
  logger?: IdGenLogger;
}

/**
 * Goes into a data source's `subscribers`, so that migrations and seeds get their values. It gives
 * way to `IdGenModule` or `attachIdGen` once that starts.
 */
export function idGenSubscriber(options: AttachOptions = {}): new () => object {
  return lifecycleSubscriber((dataSource) => attachmentByHand(dataSource, options, true));
}

/** Builds the objects that Nest's container would. */
export function attachmentByHand(
  dataSource: DataSource,
  { instances, logger, ...options }: AttachOptions,
  isStandIn: boolean = false,
): Attachment {
  return new Attachment(dataSource, options, hostByHand({ instances, logger }, isStandIn));
}

export function hostByHand(
  { instances = [], logger = console }: AttachOptions,
  isStandIn: boolean,
): Host {
  const provider = providerOf([...instances]);
  const bindings = new Bindings(isStandIn ? failingOnUse(provider) : provider);
  return { logger, bindings, monitor: new Monitor(logger), isStandIn };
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

/** Defers the error to first use: a class that only Nest can build must not stop an unrelated migration. */
function failingOnUse(provider: ClassProvider): ClassProvider {
  return {
    instanceOf(type) {
      const fault = provider.faultOf?.(type);
      return fault
        ? { generate: () => Promise.reject(new Error(fault)) }
        : provider.instanceOf(type);
    },
  };
}
