import type { DataSource, EntityMetadata } from 'typeorm';
import { SnowflakeClock } from '../allocation/snowflake-clock.js';
import { WorkerLease } from '../allocation/worker-lease.js';
import { getOrCreate } from '../common/collections.js';
import { INT64_MAX } from '../common/integers.js';
import type { Problems } from '../common/problems.js';
import { dialectOf, SUPPORTED_DRIVERS } from '../dialects/index.js';
import type { Database } from '../dialects/shared/database.js';
import { databaseTime } from '../dialects/shared/probes.js';
import { SeriesTable } from '../dialects/shared/series-table.js';
import { WorkerTable } from '../dialects/shared/worker-table.js';
import { CounterGenerator } from '../generators/counter.generator.js';
import { GaplessRules } from '../generators/gapless-rules.js';
import { GaplessGenerator } from '../generators/gapless.generator.js';
import type { IdGenerator } from '../generators/id-generator.js';
import { NumberFormat } from '../generators/number-format.js';
import { DEFAULT_RANDOM_LENGTH, PrefixedGenerator } from '../generators/prefixed.generator.js';
import { DEFAULT_EPOCH, SnowflakeGenerator } from '../generators/snowflake.generator.js';
import { TimestampGenerator } from '../generators/timestamp.generator.js';
import { TYPE_ID_SUFFIX_LENGTH, TypeIdGenerator } from '../generators/type-id.generator.js';
import { ULID_LENGTH, UlidGenerator } from '../generators/ulid.generator.js';
import { UuidValueGenerator } from '../generators/uuid.generator.js';
import type { Output } from './column-fit.js';
import { CounterCatalog } from './counter-catalog.js';
import { type CounterDefinition, resolveCounter } from './counter-spec.js';
import type { CustomGenerators } from './custom-generators.js';
import type { DefinitionOf, GeneratorDefinition } from './definitions.js';
import type { Settings } from './options.js';
import type { CounterPlan, ValueSource } from './plan.js';
import { type Bare, PRESETS } from './presets.js';

export type SourceDefinition = Exclude<GeneratorDefinition, { strategy: 'auto' | 'identity' }>;

/** Where a definition is used. */
export interface Site {
  readonly label: string;
  readonly entity?: EntityMetadata;
  readonly columnName?: string;
  readonly bare?: Bare;
}

export interface BuiltSource {
  readonly source: ValueSource;
  readonly output: Output;
  readonly counter?: {
    readonly plan: CounterPlan;
    readonly format?: NumberFormat;
    render(id: bigint): string;
  };
}

/** Turns checked definitions into generators, and owns what those share. */
export class SourceFactory {
  readonly counters: CounterCatalog;
  /** Each of these exists only once something needs it. */
  database?: Database;
  series?: SeriesTable;
  workers?: WorkerTable;
  private snowflakeClock?: SnowflakeClock;
  private readonly built = new Map<unknown, BuiltSource>();
  private readonly gaplessSources = new Map<object, Map<string, BuiltSource>>();

  constructor(
    private readonly dataSource: DataSource,
    private readonly settings: Settings,
    private readonly custom: CustomGenerators,
    private readonly problems: Problems,
  ) {
    this.counters = new CounterCatalog(dataSource, settings.maxPrefetch, problems);
  }

  /** Gives nothing when the driver lacks what the generator needs, which is reported. */
  build(definition: SourceDefinition, site: Site): BuiltSource | undefined {
    if (needsDatabase(definition) && !dialectOf(this.dataSource)) {
      this.problems.add(
        site.label,
        `a ${definition.strategy} generator needs the database, and driver "${this.dataSource.options.type}" is not supported (${SUPPORTED_DRIVERS.join(', ')} are). Use a generator that needs none, such as UUID.`,
      );
      return undefined;
    }
    if (definition.strategy === 'sequence' || definition.strategy === 'table')
      return this.counter(definition, site);
    if (definition.strategy === 'gapless') return this.gapless(definition, site);
    return getOrCreate(this.built, definition, () => this.standalone(definition, site));
  }

  /** Absent on a driver without a dialect. */
  connect(): Database | undefined {
    const dialect = dialectOf(this.dataSource);
    return (this.database ??= dialect && {
      dialect,
      session: dialect.openSession(this.dataSource, this.settings),
      timeoutMs: this.settings.timeoutMs,
    });
  }

  async close(): Promise<void> {
    for (const { counter } of this.counters.plans.values()) counter.pool.close();
    await this.snowflakeClock?.close();
    await this.database?.session.close();
  }

  private counter(definition: CounterDefinition, { label, entity, bare }: Site): BuiltSource {
    const spec = resolveCounter(definition, {
      dataSource: this.dataSource,
      compatibleWith: this.settings.compatibleWith,
      entity,
      bare,
    });
    const preset = definition.compatibleWith ?? this.settings.compatibleWith;
    if (
      spec.kind === 'sequence' &&
      PRESETS[preset].mysqlSequenceIsIdentity &&
      this.dataSource.options.type === 'mysql'
    ) {
      this.problems.add(
        label,
        `on MySQL, ${preset} turns SEQUENCE into AUTO_INCREMENT, which a counter of ours would collide with. Use IDENTITY here too, or TABLE on both sides.`,
      );
    }
    const plan = this.counters.use(this.connect()!, spec, label);
    if (definition.name) plan.generators.add(definition.name);
    return getOrCreate(this.built, `counter ${plan.key} ${definition.format ?? ''}`, () => {
      const format =
        definition.format === undefined ? undefined : new NumberFormat(definition.format);
      const generator = new CounterGenerator(plan.counter.pool, format);
      const counter = {
        plan,
        format,
        render: (id: bigint): string => String(generator.render(id)),
      };
      return {
        ...builtIn(spec.name, generator, numbers(spec.lowestId, definition.format)),
        counter,
      };
    });
  }

  private gapless(definition: DefinitionOf<'gapless'>, { entity, columnName }: Site): BuiltSource {
    const name = definition.name ?? `${entity?.tableName}.${columnName}`;
    const series = (this.series ??= new SeriesTable(this.connect()!, this.dataSource));
    const first =
      typeof definition.initialValue === 'number' ? BigInt(definition.initialValue) : 1n;
    const byName = getOrCreate(
      this.gaplessSources,
      definition,
      () => new Map<string, BuiltSource>(),
    );
    return getOrCreate(byName, name, () =>
      builtIn(
        name,
        new GaplessGenerator(new GaplessRules(name, definition), series),
        numbers(first, definition.format),
      ),
    );
  }

  private standalone(
    definition: Exclude<SourceDefinition, { strategy: 'sequence' | 'table' | 'gapless' }>,
    site: Site,
  ): BuiltSource {
    const name = definition.name ?? definition.strategy;
    switch (definition.strategy) {
      case 'custom':
        return {
          source: this.custom.source(definition.use, definition.params, site.label, this.problems),
          output: { kind: 'unknown' },
        };
      case 'uuid':
        return builtIn(name, new UuidValueGenerator(definition.version ?? 4), { kind: 'uuid' });
      case 'ulid':
        return builtIn(name, new UlidGenerator(), { kind: 'text', shortest: ULID_LENGTH });
      case 'typeid': {
        const { prefix } = definition;
        return builtIn(name, new TypeIdGenerator(prefix), {
          kind: 'text',
          shortest: (prefix ? prefix.length + 1 : 0) + TYPE_ID_SUFFIX_LENGTH,
        });
      }
      case 'prefixed': {
        const { prefix, length = DEFAULT_RANDOM_LENGTH } = definition;
        return builtIn(name, new PrefixedGenerator(prefix, length), {
          kind: 'text',
          shortest: length + (typeof prefix === 'string' ? [...prefix].length : 0),
        });
      }
      case 'snowflake':
        return builtIn(
          name,
          new SnowflakeGenerator(this.clock(), Number(definition.epoch ?? DEFAULT_EPOCH)),
          { kind: 'number', reaches: INT64_MAX },
        );
      case 'timestamp': {
        const syntax = definition.source === 'app' ? undefined : dialectOf(this.dataSource)?.syntax;
        const events = [definition.on ?? (['insert', 'update'] as const)].flat();
        return builtIn(
          name,
          new TimestampGenerator(events, (manager) =>
            syntax ? databaseTime(manager, syntax) : new Date(),
          ),
          { kind: 'time' },
        );
      }
    }
  }

  private clock(): SnowflakeClock {
    const database = this.connect()!;
    this.workers ??= new WorkerTable(database, this.dataSource);
    return (this.snowflakeClock ??= new SnowflakeClock(
      new WorkerLease(this.workers, database.session, this.settings.workerLeaseMs),
    ));
  }
}

function needsDatabase(definition: SourceDefinition): boolean {
  if (definition.strategy === 'timestamp') return definition.source !== 'app';
  return ['sequence', 'table', 'gapless', 'snowflake'].includes(definition.strategy);
}

function builtIn(name: string, generator: IdGenerator, output: Output): BuiltSource {
  return { source: { name, generator }, output };
}

function numbers(first: bigint, format: string | undefined): Output {
  return format === undefined
    ? { kind: 'number', reaches: first }
    : { kind: 'text', shortest: new NumberFormat(format).shortestLength };
}
