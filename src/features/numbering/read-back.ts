import type { QueryRunner } from 'typeorm';
import { heldValueOf, preparerOf } from '../../columns/cells.js';
import { transformed } from '../../columns/column-codec.js';
import { unsupportedWrite } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { rewriteOf, type Trigger } from '../../storage/sql/column-facts.js';
import { type Entry, hasTrigger, isDue, numberInRow, numbersOf } from './entry.js';
import { valueIn } from './named-properties.js';
import { trace, valueAt } from './reads.js';
import { attempt, columnsToLoad, type RowViews } from './row-views.js';

// Compares rows as the database stored them with what their write expected.

/** The rows that turned out to need a number, or to have one. Refuses a number that does not fit its stored row. */
export async function lateAmong(
  runner: QueryRunner,
  views: RowViews,
  rows: ReadonlyMap<Entry, unknown[] | undefined>,
  hasObjects: boolean,
): Promise<Entry[]> {
  const late: Entry[] = [];
  for (const [entry, row] of rows) {
    const { slot, given } = entry;
    if (!row && given && slot.isNew && numbersOf(slot).triggers.some(maySkipRow))
      throw unsupportedWrite(
        slot.plan.label,
        'a trigger skipped the INSERT of a row that was given a number, which leaves a gap. Roll the transaction back, and look for the row before you insert it.',
      );
    if (!row) continue;
    const stored = {
      ...entry,
      view: views.stored(slot.metadata, row, hasObjects ? slot.entity : undefined),
    };
    const holds = await isDue(stored).catch(ignore);
    const number = numberInRow(slot, row);
    if (given && hasTrigger(slot)) await refuseRewritten(stored, number);
    if (holds && number === undefined) late.push(stored);
    // A number that a trigger or SQL gave moves its count, as a supplied one does.
    else if (!given && number !== undefined && (hasTrigger(slot) || entry.typed !== undefined))
      late.push({ ...stored, typed: transformed(slot.plan.column, number) });
    if (!given) continue;
    refuseDroppedRelation(
      entry,
      row,
      holds === false ? slot.metadata.columns : numbersOf(slot).scope.ownColumns,
    );
    if (holds === false)
      throw unsupportedWrite(
        slot.plan.label,
        'when holds for the object, but not for the row as the database stored it. Roll the transaction back. Give what when reads, and the mapped defaults of its columns, in the types that a reload has, such as text for a decimal. Let no trigger, listener or second object turn the row into a draft.',
      );
    await refuseOtherScope(runner, stored);
  }
  return late;
}

/** Refuses a draft that the database may post, where its row cannot be found afterwards to be numbered. */
export function refuseUnseenPosting({ slot, plan, view, sentKey }: Entry): void {
  if (!sentKey!.includes(undefined)) return;
  const numbers = numbersOf(slot);
  const { reads } = trace(slot.metadata, plan.rules.options.when!, (read) => valueAt(view, read));
  for (const { column, relations } of reads.values())
    if (
      relations.length === 0 &&
      (column.asExpression ||
        rewriteOf(numbers, { ...numbers.stored, name: column.databaseName }, 'INSERT'))
    )
      throw unsupportedWrite(
        slot.plan.label,
        `the database sets ${column.propertyPath}, which when reads, and without its key the row cannot be read back. Leave out reload: false and updateEntity(false).`,
      );
}

function maySkipRow({ timing, events, body }: Trigger): boolean {
  return timing === 'BEFORE' && events.includes('INSERT') && /\bRETURN\s+NULL\b/i.test(body);
}

async function refuseRewritten(
  { slot, plan: { rules }, view, given }: Entry,
  stored: unknown,
): Promise<void> {
  const { label, column } = slot.plan;
  const textOf = (value: unknown): string =>
    numbersOf(slot).blanks.textOf(transformed(column, value));
  if (stored === undefined || textOf(stored) !== textOf(given!.value))
    throw unsupportedWrite(
      label,
      `the row was given ${textOf(given!.value)}, and a trigger stored something else. Roll the transaction back, and let no trigger set this column.`,
    );
  if (!rules.options.date) return;
  const period = await attempt(() => rules.periodOf(rules.dayOf(view, slot.metadata)));
  if (period !== undefined && period !== given!.series.period)
    throw unsupportedWrite(
      label,
      `the row was given a number of ${given!.series.period}, and was stored with a date in ${period}. Roll the transaction back, and set the date that the trigger sets.`,
    );
}

/** TypeORM stores NULL for a lazy relation that is given in a form which that write does not read. */
function refuseDroppedRelation(
  { slot, view }: Entry,
  row: readonly unknown[],
  columns: readonly ColumnMetadata[],
): void {
  for (const column of columns)
    if (
      column.relationMetadata?.isLazy &&
      row[columnsToLoad(slot.metadata).indexOf(column)] === null &&
      valueIn(view, column) != null
    )
      throw unsupportedWrite(
        slot.plan.label,
        `TypeORM stored no ${column.relationMetadata.propertyPath}, so the row does not fit its number. Roll the transaction back. A lazy relation must be an object, on an instance of the entity's class.`,
      );
}

/**
 * A trigger or a conversion may store another scope than the one whose count gave the number. That
 * is safe only while the stored scope has neither this number already, nor a count that could give it.
 */
async function refuseOtherScope(
  runner: QueryRunner,
  { slot, plan: { rules, table, resources }, view, given }: Entry,
): Promise<void> {
  const { scope: expected, period } = given!.series;
  const scope = await attempt(() => rules.scopeOf(view, slot.metadata));
  if (scope === undefined || scope === expected) return;
  const counts = await table.counts(runner, rules.name, [rules.keyOf({ scope, period })]);
  const by = [...new Set([...numbersOf(slot).scope.ownColumns, slot.plan.column])];
  const [holders = []] = await lookUpRows(resources.dialect!.syntax, runner, slot.metadata, {
    by,
    keys: [by.map((column) => preparerOf(column)(heldValueOf(column, view)))],
    read: [],
  });
  if (counts.size > 0 || holders.length > 1)
    throw unsupportedWrite(
      slot.plan.label,
      `the object has the scope "${expected}", and the database stored its row with "${scope}", which has numbers of its own. Roll the transaction back, and give the scope as it is stored.`,
    );
}
