import type { QueryRunner } from 'typeorm';
import type { RowLocation } from '../../storage/counters/counter-store.js';
import { rowCondition } from '../../storage/counters/row-store.js';
import { BoundValues, qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

export async function addToRow(
  runner: QueryRunner,
  row: RowLocation,
  amount: bigint,
): Promise<bigint[]> {
  const parameters = new BoundValues(syntax);
  const value = syntax.quote(row.valueColumn);
  // The `sqlite` driver returns no rows for text that starts with UPDATE, hence the comment.
  // Unlike +, SUM fails on overflow and does not turn to floating point.
  const rows = await select<{ moved: string }>(
    runner,
    `/* counter */ UPDATE ${qualify(syntax, row.table)} ` +
      `SET ${value} = (SELECT SUM(term) FROM (SELECT ${value} AS term UNION ALL SELECT ${amount})) ` +
      `WHERE ${rowCondition(syntax, row, (key) => parameters.bind(key))} AND ${value} IS NOT NULL ` +
      `RETURNING ${syntax.asText(value)} AS moved`,
    parameters.values,
  );
  return rows.map(({ moved }) => BigInt(moved));
}
