import { isDeepStrictEqual } from 'node:util';
import type { InsertResult, QueryRunner } from 'typeorm';
import { unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import { exclusivelyOn } from './counts.js';
import { passStoredNumbers } from './drift.js';
import { keyOf, type NumberColumn } from './numbered-row.js';
import { refuseSuppliedIfImmutable } from './refusals.js';
import { unnumberedRows } from './unnumbered-rows.js';

/** Runs an `INSERT … SELECT`. It has no objects to number, so each due row must select its own number. */
export async function insertSelectedRows(
  runner: QueryRunner,
  columns: readonly NumberColumn[],
  send: () => Promise<InsertResult>,
): Promise<InsertResult> {
  const before: Set<string>[] = [];
  for (const column of columns) {
    refuseSuppliedIfImmutable(column, undefined);
    before.push(await unnumberedKeys(runner, column));
  }
  const result = await send();
  for (const [index, column] of columns.entries()) {
    await exclusivelyOn(runner, () => passStoredNumbers(runner, column.series));
    if ([...(await unnumberedKeys(runner, column))].some((key) => !before[index]!.has(key)))
      throw unsupportedWrite(
        column.plan.label,
        'INSERT … SELECT has stored a row that is no draft and has no number. Roll the transaction back. Then select a number for each such row, or load the rows and use insertAll.',
      );
  }
  return result;
}

async function unnumberedKeys(
  runner: QueryRunner,
  { series, numbers: own }: NumberColumn,
): Promise<Set<string>> {
  const keys = new Set<string>();
  // Each subclass that shares the column has its own `StoredNumbers`.
  for (const numbers of series.columns.filter(({ stored }) =>
    isDeepStrictEqual(stored, own.stored),
  )) {
    await numbers.inspect(runner);
    if (!numbers.mayRead) continue;
    for await (const view of unnumberedRows(
      series.resources.dialect!.syntax,
      runner,
      series.rules,
      numbers,
    ))
      keys.add(keyText(keyOf(numbers.metadata, view)));
  }
  return keys;
}
