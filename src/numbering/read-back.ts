import type { QueryRunner } from 'typeorm';
import { unsupportedWrite } from '../common/errors.js';
import { ignore } from '../common/time-limit.js';
import { type Entry, isDue, numberInRow } from './entry.js';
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
    const { slot, numberedIn } = entry;
    const stored = {
      ...entry,
      view: views.stored(slot.metadata, row, hasObjects ? slot.entity : undefined),
    };
    const holds = await isDue(stored).catch(ignore);
    if (holds && numberInRow(slot, row) === undefined) late.push(stored);
    if (!numberedIn) continue;
    if (holds === false)
      throw unsupportedWrite(
        slot.plan.label,
        'when holds for the object, but not for the row as the database stored it. Give what when reads in the types that a reload has, map the defaults of its columns, and let no trigger or listener turn it into a draft. Roll the transaction back.',
      );
    await refuseOtherScope(runner, stored, checkedSeries);
  }
  return late;
}

/**
 * A trigger or a conversion may store another scope than the one whose count gave the number. That
 * repeats no number until the stored scope has a count of its own, which starts after its rows.
 */
async function refuseOtherScope(
  runner: QueryRunner,
  { slot, plan: { rules, table }, view, numberedIn }: Entry,
  checkedSeries: Set<string>,
): Promise<void> {
  const scope = await attempt(() => rules.scopeOf(view, slot.metadata));
  if (scope === undefined || scope === numberedIn!.scope) return;
  const key = rules.keyOf({ scope, period: numberedIn!.period });
  if (checkedSeries.has(key)) return;
  checkedSeries.add(key);
  if ((await table.counts(runner, rules.name, [key])).size > 0)
    throw unsupportedWrite(
      slot.plan.label,
      `the object has the scope "${numberedIn!.scope}", and the database stored its row with "${scope}", which has a count of its own. Roll the transaction back, and give the scope as it is stored.`,
    );
}
