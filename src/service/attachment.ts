import type {
  DataSource,
  EntityManager,
  EntityMetadata,
  EntityTarget,
  ObjectLiteral,
} from 'typeorm';
import { closedError } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import { ignore } from '../common/time-limit.js';
import type { Assigner } from '../persistence/assigner.js';
import { insertAll } from '../persistence/bulk/insert-all.js';
import { installWritePath } from '../persistence/install.js';
import type { IdGenSubscriber } from '../persistence/subscriber.js';
import { hooksOf } from '../persistence/typeorm/hooks.js';
import type { IdGenOptions } from '../planning/options.js';
import { SchemaSetup } from '../schema/schema-setup.js';
import { invalidArgument } from './arguments.js';
import type { Backend, Draw } from './backend.js';
import { Monitor } from './monitor.js';
import { drawFromSequence } from './raw-sequence.js';
import { planRuntime, type Runtime } from './runtime.js';

/** What a host supplies: Nest or a script. */
export interface Host {
  readonly logger: IdGenLogger;
  readonly subscriber: IdGenSubscriber;
  readonly features?: readonly IdGenOptions['generators'][];
}

/** The library on one data source, from start-up to close. */
export class Attachment implements Backend {
  readonly assigner: Assigner;
  readonly monitor: Monitor;
  readonly draws = new Map<unknown, Draw>();
  private runtime?: Runtime;
  private uninstall = ignore;
  private closing?: Promise<void>;

  constructor(
    private readonly dataSource: DataSource,
    private readonly options: IdGenOptions,
    private readonly host: Host,
  ) {
    this.assigner = host.subscriber.assigner;
    this.monitor = new Monitor(host.logger);
  }

  /** Plans, checks and hooks in. On a mistake it throws one report and leaves nothing open. */
  async start(): Promise<this> {
    const { dataSource, host } = this;
    const runtime = await planRuntime(dataSource, this.options, host.features);
    const { schema, settings, mapping, problems, resources } = runtime;
    try {
      this.assigner.bindings.serve(mapping.sources, problems);
      if (schema) await new SchemaSetup(schema, settings, host.logger).run(problems);
      if (dataSource.entityMetadatas.some(hooksOf))
        problems.add(
          'data source',
          'it already has an id generator. Call forRoot or attachIdGen once for each data source.',
        );
      problems.throwIfAny();
    } catch (error) {
      await resources.close();
      throw error;
    }
    this.runtime = runtime;
    this.assigner.plans = mapping.entities;
    this.monitor.watch(resources.counters.plans.values(), settings.warnAt);
    this.uninstall = installWritePath(dataSource, host.subscriber);
    return this;
  }

  /** Gives users' generators their instances, and closes if one cannot have it. */
  async bindGenerators(): Promise<void> {
    try {
      await this.assigner.bindings.rebind();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    const { runtime } = this;
    if (runtime) this.uninstall();
    this.runtime = undefined;
    this.draws.clear();
    await (this.closing ??= runtime?.resources.close());
  }

  get manager(): EntityManager {
    return this.dataSource.manager;
  }

  open(): Runtime {
    if (!this.runtime) throw closedError();
    return this.runtime;
  }

  metadataOf(type: unknown): EntityMetadata {
    const { dataSource } = this;
    const target = type as EntityTarget<ObjectLiteral>;
    if (type != null && type !== Object && dataSource.hasMetadata(target))
      return dataSource.getMetadata(target);
    const name = typeof type === 'function' ? type.name : typeof type;
    throw invalidArgument(
      `${name} is not an entity of this data source. Add it to the data source's entities or, for plain objects, pass options.target.`,
    );
  }

  drawFromSequence(name: string): Promise<number | bigint> {
    return drawFromSequence(this.open().resources, name);
  }

  insertAll(
    metadata: EntityMetadata,
    rows: ObjectLiteral[],
    manager: EntityManager,
  ): Promise<void> {
    return insertAll(this.host.subscriber, manager, metadata, rows);
  }
}
