import type { QueryRunner } from 'typeorm';
import { heldValueOf, preparerOf } from '../../columns/cells.js';
import { transformed } from '../../columns/column-codec.js';
import { unsupportedWrite } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import type { Trigger } from '../../storage/sql/column-facts.js';
import type { GaplessSeries } from './gapless-rules.js';
import { valueIn } from './named-properties.js';
import {
  isDue,
  isSameNumber,
  type NumberedRow,
  numberOf,
  seriesOf,
  supplying,
} from './numbered-row.js';
import type { Cells, RowViews } from './row-views.js';

// Checks rows after the write, since defaults, triggers and conversions may store other values than predicted.

/** The rows that turn out to need a number, or to move a count. Refuses a number that does not fit its stored row. */
export async function lateAmong(
  runner: QueryRunner,
  views: RowViews,
  stored: ReadonlyMap<NumberedRow, Cells | undefined>,
): Promise<NumberedRow[]> {
  const late: NumberedRow[] = [];
  for (const [expected, cells] of stored) {
    const { metadata, entity, numbers, given, supplied } = expected;
    if (!cells && given && expected.isNew && numbers.triggers.some(maySkipRow))
      throw unsupportedWrite(
        expected.plan.label,
        'a trigger skipped the INSERT of a row that was given a number, which leaves a gap. Roll the transaction back, and look for the row before you insert it.',
      );
    if (!cells) continue;
    const row = { ...expected, isNew: false, view: views.stored(metadata, cells, entity) };
    const number = numberOf(row, cells);
    if (given) await confirmGiven(runner, expected, row, cells);
    else if (number === undefined) {
      if (supplied === undefined && (await isDue(row).catch(ignore))) late.push(row);
    } else if (
      supplied === undefined
        ? numbers.triggers.length > 0
        : (await seriesOf(row, row.view)).scope !== (await seriesOf(row, expected.view)).scope
    )
      // A trigger has given the number, or the database has stored it in another scope.
      late.push(supplying(row, number));
  }
  return late;
}

async function confirmGiven(
  runner: QueryRunner,
  expected: NumberedRow,
  row: NumberedRow,
  cells: Cells,
): Promise<void> {
  const { metadata, numbers, plan } = row;
  const holds = await isDue(row).catch(ignore);
  const series = await seriesOf(row, row.view);
  if (numbers.triggers.length > 0) refuseRewritten(row, numberOf(row, cells), series);
  refuseDroppedRelation(
    expected,
    cells,
    holds === false ? metadata.columns : numbers.scope.ownColumns,
  );
  if (holds === false)
    throw unsupportedWrite(
      plan.label,
      'when holds for the object, but not for the row as the database stored it. Roll the transaction back. Give what when reads, and the mapped defaults of its columns, in the types that a reload has, such as text for a decimal. Let no trigger, listener or second object turn the row into a draft.',
    );
  await refuseOtherScope(runner, row, series.scope);
}

function maySkipRow({ timing, events, body }: Trigger): boolean {
  return timing === 'BEFORE' && events.includes('INSERT') && /\bRETURN\s+NULL\b/i.test(body);
}

function refuseRewritten(row: NumberedRow, stored: unknown, { period }: GaplessSeries): void {
  const { label, column } = row.plan;
  const given = row.given!;
  if (!isSameNumber(row, stored, given.value))
    throw unsupportedWrite(
      label,
      `the row was given ${String(transformed(column, given.value))}, and a trigger stored something else. Roll the transaction back, and let no trigger set this column.`,
    );
  if (period !== undefined && period !== given.series.period)
    throw unsupportedWrite(
      label,
      `the row was given a number of ${given.series.period}, and was stored with a date in ${period}. Roll the transaction back, and set the date that the trigger sets.`,
    );
}

/**
 * Refuses a row whose lazy relation TypeORM stored as NULL, because it was given in a form
 * that this kind of write ignores.
 */
function refuseDroppedRelation(
  { plan, view }: NumberedRow,
  cells: Cells,
  columns: readonly ColumnMetadata[],
): void {
  for (const column of columns)
    if (
      column.relationMetadata?.isLazy &&
      cells.get(column.databaseName) === null &&
      valueIn(view, column) != null
    )
      throw unsupportedWrite(
        plan.label,
        `TypeORM stored no ${column.relationMetadata.propertyPath}, so the row does not fit its number. Roll the transaction back. A lazy relation must be an object, on an instance of the entity's class.`,
      );
}

/**
 * A trigger or a conversion may store another scope than the one whose count gave the number. That
 * is safe only while the stored scope has neither this number already, nor a count that could give it.
 */
async function refuseOtherScope(
  runner: QueryRunner,
  { plan, metadata, numbers, series: { rules, table, resources }, view, given }: NumberedRow,
  scope: string | undefined,
): Promise<void> {
  const { scope: expected, period } = given!.series;
  if (scope === undefined || scope === expected) return;
  const counts = await table.counts(runner, rules.name, [rules.keyOf({ scope, period })]);
  const by = [...new Set([...numbers.scope.ownColumns, plan.column])];
  const [holders = []] = await lookUpRows(resources.dialect!.syntax, runner, metadata, {
    by,
    keys: [by.map((column) => preparerOf(column)(heldValueOf(column, view)))],
    read: [],
  });
  if (counts.size > 0 || holders.length > 1)
    throw unsupportedWrite(
      plan.label,
      `the object has the scope "${expected}", and the database stored its row with "${scope}", which has numbers of its own. Roll the transaction back, and give the scope as it is stored.`,
    );
}
