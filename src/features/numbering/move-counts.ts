import type { QueryRunner } from 'typeorm';
import { groupBy } from '../../common/collections.js';
import type { Dialect, SeriesRow, Syntax } from '../../storage/dialect.js';
import { execute, select } from '../../storage/sql/statements.js';

// Moves counts whose rows exist.

/** Gives the last number of each row, by its key. `table` is quoted. */
export async function addToCounts(
  dialect: Dialect,
  runner: QueryRunner,
  table: string,
  rows: readonly SeriesRow[],
): Promise<Map<string, bigint>> {
  const moved = await dialect.addToExistingSeries?.(runner, table, rows);
  if (moved) return moved;
  return (runner.isTransactionActive ? addUnderLocks : compareAndSwap)(
    dialect.syntax,
    runner,
    table,
    rows,
  );
}

export function among(syntax: Syntax, rows: readonly SeriesRow[]): string {
  return `series_key IN (${rows.map(({ key }) => syntax.literal(key)).join(', ')})`;
}

async function addUnderLocks(
  syntax: Syntax,
  runner: QueryRunner,
  table: string,
  rows: readonly SeriesRow[],
): Promise<Map<string, bigint>> {
  const add = (amount: string | bigint, some: readonly SeriesRow[]): Promise<unknown> =>
    execute(
      runner,
      `UPDATE ${table}${syntax.byPrimaryKey ?? ''} SET last_number = last_number + ${amount} WHERE ${among(syntax, some)}`,
    );
  // A row that the UPDATE leaves unchanged would be read from the snapshot, and a locking read may lock
  // other rows too. So a count with amount 0 is moved by 1, read, and moved back.
  const unmoved = rows.filter(({ amount }) => amount === 0n);
  const amounts = [...groupBy(rows, ({ amount }) => amount || 1n)];
  const cases = amounts.map(([by, some]) => `WHEN ${among(syntax, some)} THEN ${by}`);
  await add(amounts.length === 1 ? amounts[0]![0] : `CASE ${cases.join(' ')} END`, rows);
  const reached = await read(syntax, runner, table, rows);
  if (unmoved.length === 0) return reached;
  await add(-1n, unmoved);
  for (const { key } of unmoved) if (reached.has(key)) reached.set(key, reached.get(key)! - 1n);
  return reached;
}

/** Outside a transaction, the UPDATE's lock ends before the row is read back, so compare and swap instead. */
async function compareAndSwap(
  syntax: Syntax,
  runner: QueryRunner,
  table: string,
  rows: readonly SeriesRow[],
): Promise<Map<string, bigint>> {
  const reached = new Map<string, bigint>();
  for (const row of rows) {
    while (!reached.has(row.key)) {
      const seen = (await read(syntax, runner, table, [row])).get(row.key);
      if (seen === undefined) break;
      const sql = `UPDATE ${table} SET last_number = ${seen + row.amount} WHERE ${among(syntax, [row])} AND last_number = ${seen}`;
      if (row.amount === 0n || (await execute(runner, sql)).affected)
        reached.set(row.key, seen + row.amount);
    }
  }
  return reached;
}

async function read(
  syntax: Syntax,
  runner: QueryRunner,
  table: string,
  rows: readonly SeriesRow[],
): Promise<Map<string, bigint>> {
  const found = await select<Record<'series_key' | 'reached', string>>(
    runner,
    `SELECT series_key, ${syntax.asText('last_number')} AS reached FROM ${table} WHERE ${among(syntax, rows)}`,
  );
  return new Map(found.map(({ series_key: key, reached }) => [key, BigInt(reached)]));
}
