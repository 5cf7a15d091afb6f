import type { DataSource, QueryRunner } from 'typeorm';
import type { ObjectName } from './counters/counter-store.js';
import type { Dialect } from './dialect.js';
import type { Session } from './sessions/session.js';

/** One data source's database, as this library reaches it. */
export interface Database {
  readonly dialect: Dialect;
  readonly session: Session;
  readonly timeoutMs: number;
}

/** Names one of this library's own tables. */
export function ownTable(dataSource: DataSource, name: string): ObjectName {
  return { schema: (dataSource.options as { schema?: string }).schema, name, exact: true };
}

/** Runs `work`, which checks before it creates, so that concurrent processes do not create an object twice. */
export async function exclusively<Result>(
  dialect: Dialect,
  runner: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  if (dialect.withSchemaLock) return dialect.withSchemaLock(runner, work);
  // Each retry finds one more object that another process has created: a ledger entry, a table, a row.
  for (let retries = 3; ; retries--) {
    try {
      return await work();
    } catch (error) {
      if (retries === 0 || dialect.classify(error) !== 'duplicate') throw error;
    }
  }
}

/** Long enough to scan a large table, or to wait for the instance that does. */
export const SCHEMA_TIMEOUT_MS = 10 * 60_000;
