import type { Socket } from 'node:net';
import { messageOf } from '../../common/errors.js';
import type { Dialect, Fault } from '../dialect.js';
import { driverErrorOf, isNetworkFailure } from '../shared/failures.js';
import { rowCondition } from '../shared/row-store.js';
import type { PoolDriver } from '../shared/side-pool.js';
import { SideSession } from '../shared/side-session.js';
import { Parameters, qualify, select, tableOf } from '../shared/sql.js';
import { bulkWriter } from './bulk-writer.js';
import { findObjects, withSchemaLock } from './catalog.js';
import { PostgresSequence } from './sequence.js';
import { FLUSH_ON_COMMIT, syntax } from './syntax.js';

const FAULTS: Record<string, Fault> = {
  '40001': 'conflict',
  '40P01': 'conflict',
  '55P03': 'conflict',
  '2200H': 'exhausted',
  '22003': 'exhausted',
  '42P01': 'missing',
};

function classify(error: unknown): Fault | undefined {
  const code = String(driverErrorOf(error).code);
  const disconnected =
    isNetworkFailure(error) ||
    /^(08|57P0)/.test(code) ||
    /Connection terminated|not queryable|already released|timeout exceeded when trying to connect/i.test(
      messageOf(error),
    );
  return disconnected ? 'connection' : FAULTS[code];
}

const driver: PoolDriver = {
  extra: (size) => ({ max: size, min: 0 }),
  // Session settings would leak to other clients through a transaction pooler.
  setUp: [],
  destroy: (client) => (client as { connection?: { stream: Socket } }).connection?.stream.destroy(),
};

/** A condition that limits its own statement's lock wait, and puts the old limit aside. */
function limitLockWait(ms: number): string {
  const putAside = "set_config('idgen.lock_timeout', current_setting('lock_timeout'), true)";
  return `(SELECT set_config('lock_timeout', CASE WHEN ${putAside} IS NOT NULL THEN '${ms}' END, true)) IS NOT NULL`;
}

const RESTORE_LOCK_WAIT = "set_config('lock_timeout', current_setting('idgen.lock_timeout'), true)";

export const postgres: Dialect = {
  syntax,
  classify,
  findObjects,
  withSchemaLock,
  bulkWriter,
  openSession: (dataSource, limits) => new SideSession(dataSource, driver, limits, classify),
  sequence: (name, increment) => new PostgresSequence(name, increment),

  async identity(runner, column) {
    const [row] = await select<{ schema: string; name: string }>(
      runner,
      `SELECT nspname AS schema, relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.oid = pg_get_serial_sequence($1, $2)::regclass`,
      [qualify(syntax, tableOf(column.entityMetadata)), column.databaseName],
    );
    return row && new PostgresSequence({ ...row, exact: true });
  },

  async addToRow(runner, row, amount, waitMs) {
    const parameters = new Parameters(syntax);
    const value = syntax.quote(row.valueColumn);
    const rows = await select<{ moved: string }>(
      runner,
      `UPDATE ${qualify(syntax, row.table)} SET ${value} = ${value} + ${amount} ` +
        `WHERE ${rowCondition(syntax, row, (key) => parameters.bind(key))} AND ${value} IS NOT NULL AND ${limitLockWait(waitMs)} ` +
        `RETURNING ${value}::bigint::text AS moved, ${FLUSH_ON_COMMIT} AS synchronous`,
      parameters.values,
    );
    return rows.map(({ moved }) => BigInt(moved));
  },

  async addToSeries(runner, { table, key, label, lastNumber }, amount, waitMs) {
    const [row] = await select<{ moved: string }>(
      runner,
      `INSERT INTO ${qualify(syntax, table)} AS stored (series_key, series, last_number) ` +
        `SELECT $1, $2, ${lastNumber + amount} WHERE ${limitLockWait(waitMs)} ` +
        `ON CONFLICT (series_key) DO UPDATE SET last_number = stored.last_number + ${amount} ` +
        `RETURNING last_number::text AS moved, ${RESTORE_LOCK_WAIT} AS restored`,
      [key, label],
    );
    return BigInt(row!.moved);
  },

  async isAborted(runner) {
    const client = (await runner.connect()) as {
      readyForQuery?: boolean;
      getTransactionStatus?(): string;
    };
    if (client.readyForQuery && client.getTransactionStatus)
      return client.getTransactionStatus() === 'E';
    // The driver has not heard yet, or is too old to say.
    return select(runner, 'SELECT 1').then(
      () => false,
      () => true,
    );
  },
};
