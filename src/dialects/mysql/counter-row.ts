import type { DataSource, QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { SerialQueue } from '../../common/serial-queue.js';
import type { RowLocation } from '../../storage/counters/counter-store.js';
import { addAndRead, rowCondition } from '../../storage/counters/row-store.js';
import { evaluate } from '../../storage/rows/stored-values.js';
import { BoundValues, execute, qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

const queues = new WeakMap<QueryRunner, SerialQueue>();
const prefixes = new WeakMap<DataSource, string>();

export function addToRow(runner: QueryRunner, row: RowLocation, amount: bigint): Promise<bigint[]> {
  // No other write on this connection may move the counter before it is read back.
  return getOrCreate(queues, runner, () => new SerialQueue()).run(async () =>
    // A caller's LAST_INSERT_ID() must stay its own.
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

/** MariaDB can refuse to lock a row that has changed since the snapshot, as a counter's always has. */
export async function pastSnapshot(runner: QueryRunner): Promise<string> {
  if (!prefixes.has(runner.connection)) {
    const found = await select(runner, "SHOW VARIABLES LIKE 'innodb_snapshot_isolation'");
    prefixes.set(
      runner.connection,
      found.length > 0 ? 'SET STATEMENT innodb_snapshot_isolation = OFF FOR ' : '',
    );
  }
  return prefixes.get(runner.connection)!;
}
