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

  async addToRow(runner, row, amount, wait) {
    const parameters = new Parameters(syntax);
    const value = syntax.quote(row.valueColumn);
    // The limit is set as the row is picked, before its lock is awaited. Its old value is put
    // aside first, and restored once the row is ours. All in one round trip.
    const limit = `(SELECT set_config('lock_timeout', CASE WHEN set_config('idgen.lock_timeout', current_setting('lock_timeout'), true) IS NOT NULL THEN '${wait.ms}' END, true)) IS NOT NULL`;
    const afterwards = wait.borrowed
      ? "set_config('lock_timeout', current_setting('idgen.lock_timeout'), true)"
      : FLUSH_ON_COMMIT;
    const rows = await select<{ moved: string }>(
      runner,
      `UPDATE ${qualify(syntax, row.table)} SET ${value} = ${value} + ${amount} ` +
        `WHERE ${rowCondition(syntax, row, (key) => parameters.bind(key))} AND ${value} IS NOT NULL AND ${limit} ` +
        `RETURNING ${value}::bigint::text AS moved, ${afterwards} AS setting`,
      parameters.values,
    );
    return rows.map(({ moved }) => BigInt(moved));
  },

  async isAborted(runner) {
    const client = (await runner.connect()) as { getTransactionStatus?(): string };
    return client.getTransactionStatus?.() === 'E';
  },
};
