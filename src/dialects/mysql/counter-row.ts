import type { QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { SerialQueue } from '../../common/serial-queue.js';
import type { RowLocation } from '../../storage/counters/counter-store.js';
import { readRowValues, rowCondition } from '../../storage/counters/row-store.js';
import { BoundValues, execute, qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

const queues = new WeakMap<QueryRunner, SerialQueue>();

export function addToRow(runner: QueryRunner, row: RowLocation, amount: bigint): Promise<bigint[]> {
  const parameters = new BoundValues(syntax);
  const table = qualify(syntax, row.table);
  const value = syntax.quote(row.valueColumn);
  const where = rowCondition(syntax, row, (key) => parameters.bind(key));

  // No other write on this connection may move the counter before it is read back.
  return getOrCreate(queues, runner, () => new SerialQueue()).run(async () => {
    const result = await execute(
      runner,
      `UPDATE ${table} SET ${value} = LAST_INSERT_ID(${value} + ${amount}) ` +
        `WHERE ${where} AND ${value} IS NOT NULL`,
      parameters.values,
    );
    if (!result.affected) return [];
    // LAST_INSERT_ID(x) sends x back with the result, or 0 if the table has a trigger.
    const { insertId } = result.raw as { insertId: number | string };
    const reached = BigInt.asIntN(64, BigInt(insertId) || BigInt(await readBack(runner, row)));
    return Array.from({ length: result.affected }, () => reached);
  });
}

/** In a transaction the row is still locked, but the caller's inserts move LAST_INSERT_ID(). */
async function readBack(runner: QueryRunner, row: RowLocation): Promise<string> {
  if (runner.isTransactionActive) return (await readRowValues(syntax, runner, row))[0]!;
  const sql = `SELECT ${syntax.asText('LAST_INSERT_ID()')} AS reached`;
  return (await select<{ reached: string }>(runner, sql))[0]!.reached;
}
