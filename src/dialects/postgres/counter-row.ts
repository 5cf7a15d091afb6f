import type { QueryRunner } from 'typeorm';
import type { RowLocation } from '../../storage/counters/counter-store.js';
import { rowCondition } from '../../storage/counters/row-store.js';
import type { SeriesRow } from '../../storage/dialect.js';
import { BoundValues, qualify, select } from '../../storage/sql/statements.js';
import { FLUSH_ON_COMMIT, syntax } from './syntax.js';

export async function addToRow(
  runner: QueryRunner,
  row: RowLocation,
  amount: bigint,
): Promise<bigint[]> {
  const parameters = new BoundValues(syntax);
  const value = syntax.quote(row.valueColumn);
  const rows = await select<{ moved: string }>(
    runner,
    `UPDATE ${qualify(syntax, row.table)} SET ${value} = ${value} + ${amount} ` +
      `WHERE ${rowCondition(syntax, row, (key) => parameters.bind(key))} AND ${value} IS NOT NULL ` +
      `RETURNING ${value}::bigint::text AS moved, ${FLUSH_ON_COMMIT} AS synchronous`,
    parameters.values,
  );
  return rows.map(({ moved }) => BigInt(moved));
}

export async function addToSeries(
  runner: QueryRunner,
  { table, key, label, lastNumber }: SeriesRow,
  amount: bigint,
): Promise<bigint> {
  const [row] = await select<{ moved: string }>(
    runner,
    `INSERT INTO ${qualify(syntax, table)} AS stored (series_key, series, last_number) ` +
      `VALUES ($1, $2, ${lastNumber + amount}) ` +
      `ON CONFLICT (series_key) DO UPDATE SET last_number = stored.last_number + ${amount} ` +
      `RETURNING last_number::text AS moved`,
    [key, label],
  );
  return BigInt(row!.moved);
}
