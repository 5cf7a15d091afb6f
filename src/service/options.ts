import type { Problems } from '../common/problems.js';
import { faultsIn, oneOf, rule, type Rules, whole } from '../declarations/option-rules.js';
import { type Preset, PRESETS } from '../generators/counter/presets.js';
import type { IdGeneratorClass } from '../generators/id-generator.js';
import type { Settings } from '../planning/settings.js';
import type { GeneratorDefinition } from './kinds.js';

/** The options of one data source, for `forRoot`, `attachIdGen` and the command alike. */
export interface IdGenOptions {
  /** Generators by name: a definition, or a class that implements `IdGenerator`. */
  generators?: Record<string, GeneratorDefinition | IdGeneratorClass>;
  /**
   * Generated columns that cannot carry a decorator, as in an `EntitySchema`:
   * from `'Entity.property'` to a generator's name or a definition. A base class's name stands
   * for every entity that extends it.
   */
  columns?: Record<string, string | GeneratorDefinition>;
  /**
   * At start-up, `'create'` makes missing counters and `'validate'` reports them. `'none'` puts
   * off the checks until a counter is first used.
   * Default: `'create'` when the data source has `synchronize`, else `'validate'`.
   */
  schema?: 'create' | 'validate' | 'none';
  /** The Java library that shares the counters. Default: `'hibernate-6'`, which also fits Hibernate 7. */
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
  /** How long Snowflake ids can be made without reaching the database, give or take half. Default: 30,000. */
  workerLeaseMs?: number;
  /**
   * With a PostgreSQL schema for each tenant, returns the schema of the current call. `undefined` means
   * the data source's own schema, which is the default.
   */
  currentSchema?: () => string | undefined;
  /** `false` leaves every INSERT of `save` and `insert` to TypeORM. Default: `true`. */
  fastWrites?: boolean;
}

const AN_OBJECT = rule(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);
const DAY_MS = 86_400_000;

const RULES: Rules<IdGenOptions> = {
  generators: AN_OBJECT,
  columns: AN_OBJECT,
  schema: oneOf('create', 'validate', 'none'),
  compatibleWith: oneOf(...Object.keys(PRESETS)),
  onDrift: oneOf('warn', 'fail', 'resync'),
  maxPrefetch: whole(0, 10_000_000),
  warnAt: rule(
    'a share above 0 and up to 1',
    (value) => typeof value === 'number' && value > 0 && value <= 1,
  ),
  timeoutMs: whole(10, DAY_MS),
  maxConnections: whole(1, 100),
  workerLeaseMs: whole(300, DAY_MS),
  fastWrites: oneOf(true, false),
  currentSchema: rule('a function', (value) => typeof value === 'function'),
};

/** An invalid option is reported and replaced by its default, so that the rest can still be checked. */
export function settingsOf(
  options: IdGenOptions,
  synchronize: boolean | undefined,
  problems: Problems,
): Settings {
  const faults = faultsIn(RULES, options);
  for (const { causeAndFix } of faults) problems.add('options', causeAndFix);
  const valid = Object.entries(options ?? {}).filter(
    ([name, value]) => value !== undefined && !faults.some(({ option }) => option === name),
  );
  return {
    generators: {},
    columns: {},
    schema: synchronize ? 'create' : 'validate',
    compatibleWith: 'hibernate-6',
    onDrift: 'warn',
    maxPrefetch: 10_000,
    warnAt: 0.8,
    timeoutMs: 10_000,
    maxConnections: 4,
    workerLeaseMs: 30_000,
    fastWrites: true,
    ...Object.fromEntries(valid),
  };
}
