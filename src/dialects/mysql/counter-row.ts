import type { DataSource, QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { SerialQueue } from '../../common/serial-queue.js';
import type { RowLocation } from '../../storage/counters/counter-store.js';
import { addAndRead, rowCondition } from '../../storage/counters/row-store.js';
import type { SeriesRow } from '../../storage/dialect.js';
import { evaluate } from '../../storage/rows/stored-values.js';
import { BoundValues, execute, qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

const queues = new WeakMap<QueryRunner, SerialQueue>();
const settings = new WeakMap<DataSource, string | undefined>();

export function addToRow(runner: QueryRunner, row: RowLocation, amount: bigint): Promise<bigint[]> {
  // No other write on this connection may move the counter before it is read back.
  return getOrCreate(queues, runner, () => new SerialQueue()).run(async () =>
    // `addInOneTrip` would overwrite the LAST_INSERT_ID() of the caller's connection.
    runner.isTransactionActive
      ? addAndRead(syntax, runner, row, amount, await pastSnapshot(runner))
      : addInOneTrip(runner, row, amount),
  );
}

/** LAST_INSERT_ID(x) sends x back with the result, or 0 if the table has a trigger. */
async function addInOneTrip(
  runner: QueryRunner,
  row: RowLocation,
  amount: bigint,
): Promise<bigint[]> {
  const parameters = new BoundValues(syntax);
  const value = syntax.quote(row.valueColumn);
  const where = rowCondition(syntax, row, (key) => parameters.bind(key));
  const result = await execute(
    runner,
    `UPDATE ${qualify(syntax, row.table)} SET ${value} = LAST_INSERT_ID(${value} + ${amount}) WHERE ${where} AND ${value} IS NOT NULL`,
    parameters.values,
  );
  if (!result.affected) return [];
  const { insertId } = result.raw as { insertId: number | string };
  const reached = BigInt(insertId) || (await evaluate(syntax, runner, 'LAST_INSERT_ID()'))!;
  return Array.from({ length: result.affected }, () => BigInt.asIntN(64, reached));
}

/** ON or OFF. Absent on MySQL, and on MariaDB before 10.6.18. */
async function snapshotSetting(runner: QueryRunner): Promise<string | undefined> {
  if (!settings.has(runner.connection)) {
    const [found] = await select<{ value: string }>(
      runner,
      "SHOW VARIABLES LIKE 'innodb_snapshot_isolation'",
    );
    settings.set(runner.connection, found?.value);
  }
  return settings.get(runner.connection);
}

export async function isolatesSnapshots(runner: QueryRunner): Promise<boolean> {
  return (await snapshotSetting(runner)) === 'ON';
}

/** MariaDB can refuse to lock a row that has changed since the snapshot, as counter rows constantly do. */
export async function pastSnapshot(runner: QueryRunner): Promise<string> {
  return (await snapshotSetting(runner))
    ? 'SET STATEMENT innodb_snapshot_isolation = OFF FOR '
    : '';
}

/** Every MariaDB with `innodb_snapshot_isolation` has RETURNING, which avoids a SELECT and its snapshot. */
export async function addToExistingSeries(
  runner: QueryRunner,
  table: string,
  rows: readonly SeriesRow[],
): Promise<Map<string, bigint> | undefined> {
  const prefix = await pastSnapshot(runner);
  if (!prefix) return undefined;
  const { literal } = syntax;
  const values = rows.map(
    (row) => `(${literal(row.key)}, ${literal(row.label)}, ${row.lastNumber + row.amount})`,
  );
  const amounts = rows.map(({ key, amount }) => `WHEN ${literal(key)} THEN ${amount}`);
  const moved = await select<Record<'series_key' | 'reached', string>>(
    runner,
    `${prefix}INSERT INTO ${table} (series_key, series, last_number) VALUES ${values.join(', ')} ` +
      `ON DUPLICATE KEY UPDATE last_number = last_number + CASE series_key ${amounts.join(' ')} END ` +
      `RETURNING series_key, ${syntax.asText('last_number')} AS reached`,
  );
  return new Map(moved.map(({ series_key: key, reached }) => [key, BigInt(reached)]));
}
