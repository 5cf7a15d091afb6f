import type { DataSource, EntityManager } from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import type { IdGenLogger } from '../common/logger.js';
import type { Problems } from '../common/problems.js';
import type { CounterStatus } from '../common/reports.js';
import { dialectOf } from '../dialects/index.js';
import type { ObjectName } from '../storage/counters/counter-store.js';
import { type Database, ownTable } from '../storage/database.js';
import type { Dialect } from '../storage/dialect.js';
import type { SessionLimits } from '../storage/sessions/session.js';
import type { OwnTable } from '../storage/tables/own-table.js';
import { CounterCatalog } from './counter/counter-catalog.js';
import type { Preset } from './counter/presets.js';
import type { OwnCounts } from './own-counts.js';

export interface ResourceSettings extends SessionLimits {
  readonly compatibleWith: Preset;
  readonly maxPrefetch: number;
  readonly workerLeaseMs: number;
  readonly currentSchema?: () => unknown;
}

/** One of our tables, and the kind of generator that needs it. */
export interface SupportTable {
  readonly kind: CounterStatus['kind'];
  /** Its rows change in the callers' transactions, and must roll back with them. */
  readonly isTransactional?: boolean;
  readonly table: OwnTable;
  /** Gives up what this process holds from the table. */
  forget(): void;
  close?(): Promise<void>;
}

/** What the generators of one data source share. Each part exists only once something needs it. */
export class Resources {
  readonly dialect: Dialect | undefined;
  readonly counters: CounterCatalog;
  readonly tables: SupportTable[] = [];
  readonly ownCounts: OwnCounts[] = [];
  database?: Database;
  private readonly parts = new Map<unknown, unknown>();

  constructor(
    readonly dataSource: DataSource,
    readonly settings: ResourceSettings,
    readonly problems: Problems,
    readonly logger: IdGenLogger,
    /** Set when these resources serve a schema other than the data source's own. */
    readonly schema?: string,
  ) {
    this.dialect = dialectOf(dataSource);
    this.counters = new CounterCatalog(dataSource, settings.maxPrefetch, problems);
  }

  /** Qualifies a name that has no schema with `this.schema`, if that is set. */
  readonly place = (name: ObjectName): ObjectName =>
    name.schema === undefined && this.schema !== undefined
      ? { ...name, schema: this.schema }
      : name;

  /** Names one of our tables. With `currentSchema` it is qualified, so a caller's search path has no effect. */
  ownTable(name: string): ObjectName {
    const home = this.settings.currentSchema && this.dataSource.driver.schema;
    return {
      ...ownTable(this.dataSource, name),
      ...((this.schema ?? home) && { schema: this.schema ?? home }),
    };
  }

  /** Runs a user's function outside any write, with a manager that reaches this schema's tables. */
  withManager<Result>(work: (manager: EntityManager) => Promise<Result>): Promise<Result> {
    const { dataSource, dialect, schema } = this;
    if (schema === undefined) return work(dataSource.manager);
    return dataSource.transaction((manager) =>
      dialect!.enterSchema!(manager.queryRunner!, schema).then(() => work(manager)),
    );
  }

  /** The driver must have a dialect. */
  connect(): Database {
    return (this.database ??= {
      dialect: this.dialect!,
      session: this.dialect!.openSession(this.dataSource, this.settings),
      timeoutMs: this.settings.timeoutMs,
    });
  }

  /** Calls `make` once for this data source, and returns the same result afterwards. */
  shared<Part>(make: (resources: Resources) => Part): Part {
    return getOrCreate(this.parts, make, () => make(this)) as Part;
  }

  /** Discards all reserved ids and leases, for when the database may have been reset or rolled back. */
  forget(): void {
    for (const { counter } of this.counters.plans.values()) counter.pool.discard();
    for (const table of this.tables) table.forget();
  }

  async close(): Promise<void> {
    for (const { counter } of this.counters.plans.values()) counter.pool.close();
    for (const table of this.tables) await table.close?.();
    await this.database?.session.close();
  }
}
