import type { DataSource, EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { invalidArgument, messageOf } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import { Problems } from '../common/problems.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import { adoption } from '../features/adoption/adoption.js';
import type { RowSource } from '../features/bulk/chunk-reader.js';
import { fastWrites } from '../features/bulk/fast-insert.js';
import { insertAll } from '../features/bulk/insert-all.js';
import { type Feed, insertStream } from '../features/bulk/insert-stream.js';
import { auditSeries, seriesNamed } from '../features/numbering/audit/audit.js';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import { numbering } from '../features/numbering/numbering.js';
import { routeCheck } from '../features/tenants/route-check.js';
import { TenantRouting } from '../features/tenants/tenant-routing.js';
import { Tenants } from '../features/tenants/tenants.js';
import { Resources } from '../generators/resources.js';
import type { Bindings } from '../planning/bindings.js';
import { GeneratorRegistry } from '../planning/generator-registry.js';
import type { Mapping } from '../planning/plan.js';
import { Planner } from '../planning/planner.js';
import type { Settings } from '../planning/settings.js';
import { resetSchema, restartAfterDrop } from '../schema/reset.js';
import { type SchemaModel, schemaModelOf } from '../schema/schema-model.js';
import { SchemaSetup } from '../schema/schema-setup.js';
import { readStatus, resyncNamed } from '../schema/status.js';
import { probeNumberTypes } from '../storage/sql/probes.js';
import { subscribe } from '../writing/listeners.js';
import { Pipeline } from '../writing/pipeline.js';
import { ONE_SCHEMA } from '../writing/routing.js';
import { Transactions } from '../writing/transactions.js';
import { ValueRecords } from '../writing/value-records.js';
import { metadataOf } from './arguments.js';
import type { AuditOptions, SchemaOptions } from './id-generator.service.js';
import { KINDS } from './kinds.js';
import type { Monitor } from './monitor.js';
import { type IdGenOptions, settingsOf } from './options.js';
import { drawFromSequence } from './raw-sequence.js';
import type { Draw, Runtime } from './runtime.js';
import { checkAtStart } from './start-up-checks.js';

/** What Nest or a script supplies. It outlasts each connection. */
export interface Host {
  readonly logger: IdGenLogger;
  readonly bindings: Bindings;
  readonly monitor: Monitor;
  /** Generators beside those of the options, as from Nest's feature modules. */
  readonly features?: readonly IdGenOptions['generators'][];
  /** Whether the attachment may start before the data source is initialized. */
  readonly waitsForConnection?: boolean;
  /** Whether the attachment serves only migrations and seeds, until the application's own one starts. */
  readonly isStandIn?: boolean;
}

/** The plans, counters and pipeline for one `initialize()`, at which TypeORM builds its metadata anew. */
export class DataSourceRuntime implements Runtime {
  readonly schema?: SchemaModel;
  readonly pipeline: Pipeline;
  readonly draws = new Map<unknown, Draw>();
  /** Until the start-up checks have run, each counter is checked on its first use. */
  phase: 'unchecked' | 'migrating' | 'checked' = 'unchecked';
  private readonly tenants: Tenants;

  private constructor(
    readonly settings: Settings,
    readonly registry: GeneratorRegistry,
    readonly mapping: Mapping,
    readonly resources: Resources,
    private readonly host: Host,
  ) {
    const { logger, monitor } = host;
    this.schema = schemaModelOf(mapping, resources);
    this.tenants = new Tenants(this, (schema) => {
      new SchemaSetup(schema, settings, logger).defer({ checksDrift: settings.schema !== 'none' });
      monitor.follow(schema.counters);
    });
    this.pipeline = this.buildPipeline();
    monitor.watch(() => this.schemas().flatMap(({ counters }) => counters), settings.warnAt);
  }

  /** Changes nothing in the database, and hooks nothing in. Mistakes go to `resources.problems`. */
  static async plan(
    dataSource: DataSource,
    options: IdGenOptions,
    host: Host,
  ): Promise<DataSourceRuntime> {
    const { logger, bindings, features = [] } = host;
    const problems = new Problems();
    const settings = settingsOf(options, dataSource.options.synchronize, problems);
    if (!dataSource.isInitialized) {
      problems.add('data source', 'it is not initialized. Await dataSource.initialize() first.');
      problems.throwIfAny();
    }
    const resources = new Resources(dataSource, settings, problems, logger);
    if (settings.currentSchema && !resources.dialect?.viewTenant)
      problems.add('options', 'currentSchema needs PostgreSQL. Use a data source for each tenant.');
    const registry = new GeneratorRegistry(KINDS, [settings.generators, ...features], problems);
    const numberTypes = await probeNumberTypes(dataSource, resources.dialect?.syntax);
    const mapping = new Planner(resources, registry, numberTypes).plan(settings.columns);
    bindings.serve(mapping.sources, problems);
    return new DataSourceRuntime(settings, registry, mapping, resources, host);
  }

  private buildPipeline(): Pipeline {
    const { settings, mapping, resources } = this;
    const { bindings, monitor } = this.host;
    const transactions = new Transactions(settings.timeoutMs);
    const routing =
      settings.currentSchema && resources.dialect?.viewTenant
        ? new TenantRouting(this.tenants, resources.dialect, transactions)
        : ONE_SCHEMA;
    return new Pipeline({
      plans: mapping.entities,
      features: [
        ...(routing === ONE_SCHEMA ? [] : [routeCheck]),
        adoption,
        numbering,
        ...(settings.fastWrites ? [fastWrites] : []),
      ],
      records: new ValueRecords(),
      database: resources.database,
      transactions,
      routing,
      bindings,
      admit: (manager) => this.admit(manager),
      onDuplicate({ source, label }, isOwn) {
        const { counter, onDuplicate } = routing.last(source);
        onDuplicate?.();
        if (counter && isOwn) monitor.collided(counter, label);
      },
    });
  }

  private admit({ queryRunner }: EntityManager): void {
    const { problems, database } = this.resources;
    // Mistakes are reported only at a write, since a migration that writes no entity must still run.
    if (this.phase !== 'checked') problems.throwIfAny();
    if (this.phase === 'migrating' && queryRunner) database?.session.borrow(queryRunner);
  }

  async check(): Promise<void> {
    await checkAtStart(this);
    this.phase = 'checked';
  }

  /** After the schema has changed, each counter is checked, and made, on its next use. */
  deferChecks(): void {
    this.tenants.forget();
    if (!this.schema) return;
    this.resources.forget();
    new SchemaSetup(this.schema, this.settings, this.host.logger).defer();
  }

  /**
   * Before start-up, counters run on the migration's connection. After it they do not, since the
   * application's transactions must not depend on a migration's.
   */
  async migrate(run: () => Promise<unknown>): Promise<unknown> {
    if (this.phase === 'checked') return run();
    const { resources } = this;
    const forget = (): void => resources.forget();
    const unsubscribe = subscribe(resources.dataSource, { beforeTransactionRollback: forget });
    this.phase = 'migrating';
    try {
      return await run();
    } finally {
      if (this.phase === 'migrating') this.phase = 'unchecked';
      unsubscribe();
      resources.database?.session.borrow(undefined);
      this.deferChecks();
    }
  }

  /** After `dropDatabase`: restarts the counters. An adopted key starts over, as its auto-increment would. */
  async startOver(): Promise<void> {
    const { schema, settings } = this;
    if (!schema) return;
    const counters = schema.counters.filter(({ columns }) =>
      columns.some(({ isGenerated }) => isGenerated),
    );
    for (const { counter, columns } of counters)
      if (columns.every(({ isGenerated }) => isGenerated))
        await counter.restart(() => Promise.resolve(true));
    await this.restartCounters();
    this.deferChecks();
    // `synchronize` makes the table again, so the counter that replaces its auto-increment is made again too.
    new SchemaSetup(
      { ...schema, counters, supportTables: [] },
      { ...settings, schema: 'create' },
      this.host.logger,
    ).defer();
  }

  /** Only for when the data source has just dropped its tables. */
  async restartCounters(): Promise<void> {
    const { schema, settings } = this;
    // Tenants' tables are not dropped, and may hold the ids of a counter that they share.
    if (!schema || settings.currentSchema || settings.schema === 'none') return;
    // Only warn: a counter that is not restarted merely skips values.
    await restartAfterDrop(schema).catch((error: unknown) =>
      this.host.logger.warn(
        `The tables were dropped, but not every counter starts again: ${messageOf(error)}`,
      ),
    );
  }

  get bindings(): Bindings {
    return this.host.bindings;
  }

  get manager(): EntityManager {
    return this.resources.dataSource.manager;
  }

  metadataOf(type: unknown): EntityMetadata {
    return metadataOf(this.resources.dataSource, type);
  }

  async drawFromSequence(name: string): Promise<number | bigint> {
    return drawFromSequence((await this.tenants.confirmed())?.resources ?? this.resources, name);
  }

  insertAll(
    metadata: EntityMetadata,
    rows: ObjectLiteral[],
    manager: EntityManager,
  ): Promise<void> {
    return insertAll(this.pipeline, manager, metadata, rows);
  }

  insertStream(
    metadata: EntityMetadata,
    rows: RowSource,
    manager: EntityManager,
    feed: Feed,
  ): Promise<number> {
    return insertStream(this.pipeline, manager, metadata, rows, feed);
  }

  async status(options?: SchemaOptions): Promise<CounterStatus[]> {
    const schema = await this.schemaFor(options);
    return schema ? readStatus(schema, this.settings.warnAt) : [];
  }

  async resync(name?: string, options?: SchemaOptions): Promise<ResyncResult[]> {
    return resyncNamed(await this.schemaFor(options), name);
  }

  async audit(target: EntityMetadata | string, options: AuditOptions): Promise<AuditReport> {
    const schema = await this.schemaFor(options);
    const plans = seriesNamed(schema?.ownCounts, target, options.property);
    if (new Set(plans.map(({ rules }) => rules.name)).size > 1)
      throw invalidArgument('The entity has several gapless numbers. Pass options.property.');
    return auditSeries(plans, options);
  }

  async reset(): Promise<void> {
    for (const schema of this.schemas()) await resetSchema(schema);
  }

  /** Default: the schema of the current call. */
  private async schemaFor(options?: SchemaOptions): Promise<SchemaModel | undefined> {
    return (await this.tenants.confirmed(options?.schema))?.schema ?? this.schema;
  }

  /** The data source's own schema, and those of the tenants in use. */
  private schemas(): SchemaModel[] {
    return [this, ...this.tenants.all].flatMap(({ schema }) => schema ?? []);
  }
}
