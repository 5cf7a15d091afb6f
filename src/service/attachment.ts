import type { DataSource, EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { closedError } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import { Problems } from '../common/problems.js';
import { ignore } from '../common/time-limit.js';
import type { RowSource } from '../features/bulk/chunk-reader.js';
import { insertAll } from '../features/bulk/insert-all.js';
import { type Feed, insertStream } from '../features/bulk/insert-stream.js';
import type { Bindings } from '../planning/bindings.js';
import { resetSchema } from '../schema/reset.js';
import type { SchemaModel } from '../schema/schema-model.js';
import { type Lifecycle, lifecycleOf, setLifecycle, type Step } from '../typeorm/data-source.js';
import { IdGenSubscriber } from '../typeorm/id-gen.subscriber.js';
import { installWritePath } from '../typeorm/install.js';
import { subscribe } from '../writing/listeners.js';
import type { Pipeline } from '../writing/pipeline.js';
import { metadataOf } from './arguments.js';
import { assemble, type Assembly } from './assembly.js';
import type { Backend, Draw } from './backend.js';
import { Monitor } from './monitor.js';
import { type IdGenOptions, settingsOf } from './options.js';
import { drawFromSequence } from './raw-sequence.js';
import { checkRuntime, deferChecks, planRuntime, type Runtime, startOver } from './runtime.js';

/** What a host supplies: Nest or a script. */
export interface Host {
  readonly logger: IdGenLogger;
  readonly bindings: Bindings;
  /** The attachment may start before the data source is initialized. */
  readonly waitsForConnection?: boolean;
  /** The attachment only serves migrations and seeds, until the application's own attachment starts. */
  readonly isStandIn?: boolean;
  readonly features?: readonly IdGenOptions['generators'][];
}

/** Until the start-up checks have run, each counter is checked on its first use. */
type Phase = 'unchecked' | 'migrating' | 'checked';

/**
 * A stand-in attachment serves migrations and seeds. A retired one serves other modules while they
 * shut down. Both can be replaced.
 */
type Role = 'owner' | 'standIn' | 'retired';

/**
 * The library on one data source, for as long as that can write. TypeORM builds its metadata anew
 * at each `initialize()`, so each gets a runtime of its own.
 */
export class Attachment implements Backend, Lifecycle {
  readonly bindings: Bindings;
  readonly monitor: Monitor;
  readonly draws = new Map<unknown, Draw>();
  readonly subscriber = new IdGenSubscriber(this);
  private role: Role;
  private phase: Phase = 'unchecked';
  /** Absent while the data source is not initialized. */
  private assembly?: Assembly;
  private uninstall = ignore;
  private stopping?: Promise<void>;

  constructor(
    private readonly dataSource: DataSource,
    private readonly options: IdGenOptions,
    private readonly host: Host,
  ) {
    this.bindings = host.bindings;
    this.monitor = new Monitor(host.logger);
    this.role = host.isStandIn ? 'standIn' : 'owner';
  }

  private get runtime(): Runtime | undefined {
    return this.assembly?.runtime;
  }

  get pipeline(): Pipeline | undefined {
    return this.assembly?.pipeline;
  }

  get isReplaceable(): boolean {
    return this.role !== 'owner';
  }

  /** Plans, checks and hooks in. On a mistake it throws one report and leaves nothing open. */
  async start(): Promise<this> {
    const { dataSource } = this;
    const earlier = lifecycleOf(dataSource);
    const waits = this.host.waitsForConnection && !dataSource.isInitialized;
    const runtime = waits ? undefined : await this.plan();
    const problems = runtime?.problems ?? new Problems();
    if (!runtime) settingsOf(this.options, false, problems);
    if (earlier && !earlier.isReplaceable)
      problems.add(
        'data source',
        'it already has an id generator. Call forRoot or attachIdGen once for each data source.',
      );
    try {
      if (runtime) await this.check(runtime);
      problems.throwIfAny();
    } catch (error) {
      await runtime?.resources.close();
      throw error;
    }
    // The earlier attachment unhooks synchronously, so no write falls between the two.
    const closing = earlier?.close();
    setLifecycle(dataSource, this);
    if (runtime) this.install(runtime);
    await closing;
    return this;
  }

  /** Gives users' generators their instances, and closes if one cannot have it. */
  async bindGenerators(): Promise<void> {
    try {
      await this.bindings.rebind();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Ends with the data source, which others may still write to during their own shutdown. */
  async retire(): Promise<void> {
    this.role = 'retired';
    await (this.dataSource.isInitialized
      ? this.runtime?.resources.database?.session.disconnect()
      : this.close());
  }

  close(): Promise<void> {
    if (lifecycleOf(this.dataSource) === this) setLifecycle(this.dataSource, undefined);
    return this.stop();
  }

  async around(step: Step, run: () => Promise<unknown>): Promise<unknown> {
    if (step === 'destroy') return this.destroy(run);
    if (step === 'runMigrations' || step === 'undoLastMigration') return this.migrate(run);
    const result = await run();
    if (step === 'buildMetadatas') await this.replan();
    else if (step === 'initialize') await this.checkOnConnecting();
    else if (this.runtime) {
      await startOver(this.runtime, this.host.logger);
      this.assembly?.tenants.forget();
    }
    return result;
  }

  private async plan(): Promise<Runtime> {
    const runtime = await planRuntime(
      this.dataSource,
      this.options,
      this.host.logger,
      this.host.features,
    );
    this.bindings.serve(runtime.mapping.sources, runtime.problems);
    return runtime;
  }

  private async check(runtime: Runtime): Promise<void> {
    await checkRuntime(runtime, this.host.logger);
    this.phase = 'checked';
  }

  private install(runtime: Runtime): void {
    this.uninstall();
    if (this.runtime !== runtime)
      this.assembly = assemble(runtime, {
        logger: this.host.logger,
        bindings: this.bindings,
        monitor: this.monitor,
        admit: (manager) => this.admit(runtime, manager),
      });
    this.uninstall = installWritePath(
      this.dataSource,
      this.subscriber,
      this.assembly!.pipeline,
      this.host.logger,
    );
  }

  private admit({ problems, resources }: Runtime, { queryRunner }: EntityManager): void {
    // Mistakes are reported only at a write, since a migration that writes no entity must still run.
    if (this.phase !== 'checked') problems.throwIfAny();
    if (this.phase === 'migrating' && queryRunner) resources.database?.session.borrow(queryRunner);
  }

  private async replan(): Promise<void> {
    await this.stop();
    this.install(await this.plan());
    this.checkAgain();
  }

  private async checkOnConnecting(): Promise<void> {
    if (!this.runtime || this.host.isStandIn) return;
    try {
      await this.check(this.runtime);
      this.install(this.runtime);
    } catch (error) {
      await this.dataSource.destroy();
      throw error;
    }
  }

  private checkAgain(): void {
    this.assembly?.tenants.forget();
    if (this.runtime) deferChecks(this.runtime, this.host.logger);
  }

  /** Once the application runs, its transactions must not depend on a migration's. */
  private async migrate(run: () => Promise<unknown>): Promise<unknown> {
    const resources = this.runtime?.resources;
    if (this.phase === 'checked' || !resources) return run();
    const forget = (): void => resources.forget();
    const unsubscribe = subscribe(this.dataSource, { beforeTransactionRollback: forget });
    this.phase = 'migrating';
    try {
      return await run();
    } finally {
      if (this.phase === 'migrating') this.phase = 'unchecked';
      unsubscribe();
      resources.database?.session.borrow(undefined);
      this.checkAgain();
    }
  }

  /** Transactions that are still open need ids until they end, but SQLite's one connection is ours too. */
  private async destroy(disconnect: () => Promise<unknown>): Promise<void> {
    const end = (): Promise<void> => (this.role === 'retired' ? this.close() : this.stop());
    if (this.runtime?.resources.database?.session.sharesConnection && this.phase !== 'migrating')
      await end();
    await disconnect();
    await end();
  }

  private async stop(): Promise<void> {
    const { runtime } = this;
    this.uninstall();
    this.uninstall = ignore;
    this.assembly = undefined;
    if (this.phase === 'checked') this.phase = 'unchecked';
    this.draws.clear();
    if (runtime) this.stopping = runtime.resources.close();
    await this.stopping;
  }

  get manager(): EntityManager {
    return this.dataSource.manager;
  }

  open(): Runtime & Assembly {
    if (!this.assembly) throw closedError(lifecycleOf(this.dataSource) === this);
    return { ...this.assembly.runtime, ...this.assembly };
  }

  metadataOf(type: unknown): EntityMetadata {
    return metadataOf(this.dataSource, type);
  }

  async schemaModel(name?: string): Promise<SchemaModel | undefined> {
    const { schema, tenants } = this.open();
    return (await tenants.confirmed(name))?.schema ?? schema;
  }

  async reset(): Promise<void> {
    for (const model of this.open().schemas()) await resetSchema(model);
  }

  async drawFromSequence(name: string): Promise<number | bigint> {
    const { resources, tenants } = this.open();
    return drawFromSequence((await tenants.confirmed())?.resources ?? resources, name);
  }

  insertAll(
    metadata: EntityMetadata,
    rows: ObjectLiteral[],
    manager: EntityManager,
  ): Promise<void> {
    return insertAll(this.open().pipeline, manager, metadata, rows);
  }

  insertStream(
    metadata: EntityMetadata,
    rows: RowSource,
    manager: EntityManager,
    feed: Feed,
  ): Promise<number> {
    return insertStream(this.open().pipeline, manager, metadata, rows, feed);
  }
}
