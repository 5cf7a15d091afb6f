import type { DataSource } from 'typeorm';
import { closedError } from '../common/errors.js';
import { Problems } from '../common/problems.js';
import { ignore } from '../common/time-limit.js';
import { type Lifecycle, lifecycleOf, setLifecycle, type Step } from '../typeorm/data-source.js';
import { type Generators, IdGenSubscriber } from '../typeorm/id-gen.subscriber.js';
import { installWritePath } from '../typeorm/install.js';
import type { Pipeline } from '../writing/pipeline.js';
import { DataSourceRuntime, type Host } from './data-source-runtime.js';
import { type IdGenOptions, settingsOf } from './options.js';

// Marks `entityMetadatas`, which each `initialize()` replaces. `Symbol.for` shares it between ESM and CJS.
const PLANNED = Symbol.for('nestjs-idgen.planned');

/**
 * A `standIn` attachment serves migrations and seeds. A `retired` one serves other modules while they
 * shut down. A new attachment may replace either, but not an `owner`.
 */
type Role = 'owner' | 'standIn' | 'retired';

/** Follows one data source through its life, and keeps a runtime hooked in while it is connected. */
export class Attachment implements Lifecycle, Generators {
  readonly subscriber = new IdGenSubscriber(this);
  private role: Role;
  /** Absent while the data source is not initialized. */
  private runtime?: DataSourceRuntime;
  private uninstall = ignore;
  private stopping?: Promise<void>;

  constructor(
    private readonly dataSource: DataSource,
    private readonly options: IdGenOptions,
    readonly host: Host,
  ) {
    this.role = host.isStandIn ? 'standIn' : 'owner';
  }

  get pipeline(): Pipeline | undefined {
    return this.runtime?.pipeline;
  }

  get isReplaceable(): boolean {
    return this.role !== 'owner';
  }

  /** Plans, checks and hooks in. On a mistake it throws one report and leaves nothing open. */
  async start(): Promise<this> {
    const { dataSource } = this;
    const earlier = lifecycleOf(dataSource);
    const followsDrop = isFirstSinceDrop(dataSource);
    const waits = this.host.waitsForConnection && !dataSource.isInitialized;
    const runtime = waits ? undefined : await this.plan();
    const problems = runtime?.resources.problems ?? new Problems();
    if (!runtime) settingsOf(this.options, false, problems);
    if (earlier && !earlier.isReplaceable)
      problems.add(
        'data source',
        'it already has an id generator. Call forRoot or attachIdGen once for each data source.',
      );
    try {
      if (followsDrop && problems.isEmpty) await runtime?.restartCounters();
      await runtime?.check();
      problems.throwIfAny();
    } catch (error) {
      await runtime?.resources.close();
      throw error;
    }
    // The earlier attachment unhooks synchronously, so no write falls between the two.
    const closing = earlier?.close();
    setLifecycle(dataSource, this);
    try {
      if (runtime) this.install(runtime);
    } catch (error) {
      await this.close();
      throw error;
    }
    await closing;
    return this;
  }

  /** Throws where the service is closed, or the data source is not connected. */
  open(): DataSourceRuntime {
    if (!this.runtime) throw closedError(lifecycleOf(this.dataSource) === this);
    return this.runtime;
  }

  /** Resolves the instances of users' generator classes. Closes the attachment if that fails. */
  async bindGenerators(): Promise<void> {
    try {
      await this.host.bindings.rebind();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Stays attached until the data source is destroyed, since other modules may write during their shutdown. */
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
    if (step === 'runMigrations' || step === 'undoLastMigration')
      return this.runtime ? this.runtime.migrate(run) : run();
    const result = await run();
    if (step === 'buildMetadatas') await this.replan();
    else if (step === 'initialize') await this.checkOnConnecting();
    else await this.runtime?.startOver();
    return result;
  }

  private plan(): Promise<DataSourceRuntime> {
    Object.defineProperty(this.dataSource.entityMetadatas, PLANNED, { value: true });
    return DataSourceRuntime.plan(this.dataSource, this.options, this.host);
  }

  private install(runtime: DataSourceRuntime): void {
    this.uninstall();
    this.runtime = runtime;
    this.uninstall = installWritePath(
      this.dataSource,
      this.subscriber,
      runtime.pipeline,
      this.host.logger,
    );
  }

  private async replan(): Promise<void> {
    await this.stop();
    const runtime = await this.plan();
    this.install(runtime);
    runtime.deferChecks();
  }

  private async checkOnConnecting(): Promise<void> {
    if (!this.runtime || this.host.isStandIn) return;
    try {
      await this.runtime.check();
      this.install(this.runtime);
    } catch (error) {
      await this.dataSource.destroy();
      throw error;
    }
  }

  /**
   * Stops after the disconnect, since open transactions need ids until they end. On SQLite it stops
   * before, since we share the one connection that is about to close.
   */
  private async destroy(disconnect: () => Promise<unknown>): Promise<void> {
    const end = (): Promise<void> => (this.role === 'retired' ? this.close() : this.stop());
    if (
      this.runtime?.resources.database?.session.sharesConnection &&
      this.runtime.phase !== 'migrating'
    )
      await end();
    await disconnect();
    await end();
  }

  private async stop(): Promise<void> {
    const { runtime } = this;
    this.uninstall();
    this.uninstall = ignore;
    this.runtime = undefined;
    if (runtime) this.stopping = runtime.resources.close();
    await this.stopping;
  }
}

/** Whether `initialize()` dropped the tables, and neither an attachment nor a migration has used the counters since. */
function isFirstSinceDrop({ options, migrations, entityMetadatas }: DataSource): boolean {
  const hasMigrated = options.migrationsRun && migrations.length > 0;
  return !!options.dropSchema && !hasMigrated && !(PLANNED in entityMetadatas);
}
