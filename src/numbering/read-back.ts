import type { QueryRunner } from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { unsupportedWrite } from '../common/errors.js';
import { ignore } from '../common/time-limit.js';
import { rewriteOf } from '../storage/sql/column-facts.js';
import { type Entry, hasTrigger, isDue, numberInRow, numbersOf } from './entry.js';
import { trace, valueAt } from './reads.js';
import { attempt, type RowViews } from './row-views.js';

// Compares rows as the database stored them with what their write expected.

/** The rows that turned out to need a number. Refuses a number that does not fit its stored row. */
export async function lateAmong(
  runner: QueryRunner,
  views: RowViews,
  rows: ReadonlyMap<Entry, unknown[] | undefined>,
  hasObjects: boolean,
): Promise<Entry[]> {
  const late: Entry[] = [];
  const checkedSeries = new Set<string>();
  for (const [entry, row] of rows) {
    if (!row) continue;
    const { slot, given } = entry;
    const stored = {
      ...entry,
      view: views.stored(slot.metadata, row, hasObjects ? slot.entity : undefined),
    };
    const holds = await isDue(stored).catch(ignore);
    if (given && hasTrigger(slot)) await refuseRewritten(stored, numberInRow(slot, row));
    if (holds && numberInRow(slot, row) === undefined) late.push(stored);
    if (!given) continue;
    if (holds === false)
      throw unsupportedWrite(
        slot.plan.label,
        'when holds for the object, but not for the row as the database stored it. Give what when reads in the types that a reload has, map the defaults of its columns, and let no trigger or listener turn it into a draft. Roll the transaction back.',
      );
    await refuseOtherScope(runner, stored, checkedSeries);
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
  const period = await attempt(() => rules.periodOf(rules.dayOf(view, slot.metadata)));
  if (rules.options.date && period !== undefined && period !== given!.series.period)
    throw unsupportedWrite(
      label,
      `the row was given a number of ${given!.series.period}, and was stored with a date in ${period}. Roll the transaction back, and set the date that the trigger sets.`,
    );
}

/**
 * A trigger or a conversion may store another scope than the one whose count gave the number. That
 * repeats no number until the stored scope has a count of its own, which starts after its rows.
 */
async function refuseOtherScope(
  runner: QueryRunner,
  { slot, plan: { rules, table }, view, given }: Entry,
  checkedSeries: Set<string>,
): Promise<void> {
  const scope = await attempt(() => rules.scopeOf(view, slot.metadata));
  if (scope === undefined || scope === given!.series.scope) return;
  const key = rules.keyOf({ scope, period: given!.series.period });
  if (checkedSeries.has(key)) return;
  checkedSeries.add(key);
  if ((await table.counts(runner, rules.name, [key])).size > 0)
    throw unsupportedWrite(
      slot.plan.label,
      `the object has the scope "${given!.series.scope}", and the database stored its row with "${scope}", which has a count of its own. Roll the transaction back, and give the scope as it is stored.`,
    );
}
