import type { ObjectLiteral } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import { isSameValue } from '../../columns/placeholder.js';
import { groupBy } from '../../common/collections.js';
import { repeatedObject, unsupportedWrite } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import {
  type Entry,
  idOf,
  isBlank,
  isDue,
  keyOf,
  mayChangeScope,
  numberInRow,
  planOf,
} from './entry.js';
import { trace, valueAt } from './reads.js';
import { attempt, type RowViews } from './row-views.js';
import type { Slot } from './slot.js';

// Looks at all rows of a call, later chunks included, before any number is taken.

/** The rows that may move a count. One that keeps its number and its scope moves none. */
export function foreseeCounts(
  views: RowViews,
  slots: readonly Slot[],
  rows: ReadonlyMap<Slot, unknown[] | undefined>,
): Entry[] {
  return slots.flatMap((slot) => {
    const row = rows.get(slot);
    const entry = foresee(views, slot, row);
    const stored = row && numberInRow(slot, row);
    const stays =
      stored !== undefined &&
      isSameValue(entry.typed, transformed(slot.plan.column, stored)) &&
      !mayChangeScope(slot);
    return stays ? [] : [entry];
  });
}

/** The drafts whose `when` reads another number that their row gets now, and so may hold after the write. */
export function followersAmong(checked: readonly Entry[], numbered: readonly Entry[]): Entry[] {
  const byObject = groupBy(numbered, ({ slot }) => slot.entity);
  return checked.filter((entry) => {
    const { slot, plan, view } = entry;
    const others = byObject.get(slot.entity);
    const { when } = plan.rules.options;
    if (!when || !others || others.includes(entry)) return false;
    const { reads } = trace(slot.metadata, when, (read) => valueAt(view, read));
    return others.some((other) => reads.has(other.slot.plan.column.propertyPath));
  });
}

/** A row as it is expected to be stored. That is a guess while it is unlocked, or its listeners have not run. */
function foresee(views: RowViews, slot: Slot, row?: unknown[]): Entry {
  const { entity, plan } = slot;
  const value: unknown = plan.column.getEntityValue(entity);
  const brought =
    isBlank(slot, value) || slot.holds === 'nothing' ? row && numberInRow(slot, row) : value;
  return {
    slot,
    plan: planOf(slot),
    view: row ? views.changed(slot, row) : views.inserted(slot),
    typed: brought === undefined ? undefined : transformed(plan.column, brought),
  };
}

/** An object that stands for two new rows can hold the number of only one. */
export async function refuseRepeatedObjects(
  views: RowViews,
  slots: readonly Slot[],
): Promise<void> {
  for (const slot of slots.filter(({ isRepeated, holds }) => isRepeated && holds !== 'supplied'))
    if (slot.holds === 'assigned' || (await isDue(foresee(views, slot))))
      throw repeatedObject(slot.plan.label);
}

/** Each object is judged by its own changes. So one that posts a draft must agree with any other that moves the same row. */
export async function refuseRivalObjects(
  views: RowViews,
  rows: ReadonlyMap<Slot, unknown[] | undefined>,
): Promise<void> {
  const drafts = [...rows].filter(([slot, row]) => row && numberInRow(slot, row) === undefined);
  const byRow = groupBy(drafts, ([slot]) => idOf({ slot, key: keyOf(slot.metadata, slot.entity) }));
  for (const rivals of [...byRow.values()].filter(({ length }) => length > 1)) {
    const [slot, row] = rivals[0]!;
    const { rules } = planOf(slot);
    const seriesOf = (view: ObjectLiteral): Promise<string | undefined> =>
      attempt(() => rules.keyOf(rules.place(view, slot.metadata)));
    const before = await seriesOf(views.stored(slot.metadata, row!));
    const outcomes = new Set<unknown>();
    let isPosted = false;
    for (const entry of rivals.map(([rival]) => foresee(views, rival, row))) {
      const posts = entry.typed === undefined && !!(await isDue(entry).catch(ignore));
      const series = await seriesOf(entry.view);
      if (posts || series !== before) outcomes.add(series);
      if (entry.typed !== undefined && entry.slot.holds === 'supplied') outcomes.add(entry.typed);
      isPosted ||= posts;
    }
    if (isPosted && outcomes.size > 1)
      throw unsupportedWrite(
        slot.plan.label,
        'one object posts a draft, and another gives the same row another scope, date or number. Put all changes of a row on one object.',
      );
  }
}
