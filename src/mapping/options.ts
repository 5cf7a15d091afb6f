import type { IdGeneratorClass } from '../generators/id-generator.js';
import type { GeneratorDefinition, Preset } from './definitions.js';

/** The options of one data source, for `forRoot`, `attachIdGen` and the command alike. */
export interface IdGenOptions {
  /** Generators by name: a definition, or a class that implements `IdGenerator`. */
  generators?: Record<string, GeneratorDefinition | IdGeneratorClass>;
  /**
   * Generated columns that cannot carry a decorator, as in an `EntitySchema`:
   * from `'Entity.property'` to a generator's name or a definition.
   */
  columns?: Record<string, string | GeneratorDefinition>;
  /**
   * At start-up, `'create'` makes missing counters and `'validate'` reports them. `'none'` puts
   * off the checks until a counter is first used.
   * Default: `'create'` when the data source has `synchronize`, else `'validate'`.
   */
  schema?: 'create' | 'validate' | 'none';
  /** The Java library that shares the counters. Default: `'hibernate-6'`, which 7 equals. */
  compatibleWith?: Preset;
  /** What start-up does about a counter that is behind its table. Default: `'warn'`. */
  onDrift?: 'warn' | 'fail' | 'resync';
  /**
   * The most ids that a busy counter holds ahead; a restart skips them. 0 fetches one block at
   * a time, when it is needed. Default: 10,000.
   */
  maxPrefetch?: number;
  /** The share of a counter's range, above 0 and up to 1, from which to warn. Default: 0.8. */
  warnAt?: number;
  /** The longest wait for a refill or for a gapless number's lock. Default: 10,000. */
  timeoutMs?: number;
  /** The most connections opened beside the data source's own pool. Default: 4. */
  maxConnections?: number;
  /** How long Snowflake ids flow without the database, give or take a half. Default: 30,000. */
  workerLeaseMs?: number;
}

export type Settings = Required<IdGenOptions>;

export function withDefaults(options: IdGenOptions, synchronize: boolean | undefined): Settings {
  return {
    generators: options.generators ?? {},
    columns: options.columns ?? {},
    schema: options.schema ?? (synchronize ? 'create' : 'validate'),
    compatibleWith: options.compatibleWith ?? 'hibernate-6',
    onDrift: options.onDrift ?? 'warn',
    maxPrefetch: options.maxPrefetch ?? 10_000,
    warnAt: options.warnAt ?? 0.8,
    timeoutMs: options.timeoutMs ?? 10_000,
    maxConnections: options.maxConnections ?? 4,
    workerLeaseMs: options.workerLeaseMs ?? 30_000,
  };
}
