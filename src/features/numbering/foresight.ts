import type { ObjectLiteral } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import { isSameValue } from '../../columns/placeholder.js';
import { groupBy } from '../../common/collections.js';
import { repeatedObject, unsupportedWrite } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import { repeatedAmong, type Row } from '../../writing/entity-values.js';
import { bringsNumber } from './choice.js';
import { idOf, isDue, type NumberedRow, numberOf, readsOfWhen, seriesOf } from './numbered-row.js';
import type { Cells, RowViews } from './row-views.js';

// Looks at all rows of a call, later chunks included, before any number is taken.

/** The rows that may move a count. One that keeps its number and its scope moves none. */
export async function foreseeCounts(
  views: RowViews,
  rows: readonly NumberedRow[],
  stored: ReadonlyMap<NumberedRow, Cells | undefined>,
): Promise<NumberedRow[]> {
  const moving: NumberedRow[] = [];
  for (const row of rows) {
    const cells = stored.get(row);
    const expected = foresee(views, row, cells);
    const number = cells && numberOf(row, cells);
    const stays =
      number !== undefined &&
      isSameValue(expected.supplied, transformed(row.plan.column, number)) &&
      (await seriesOf(row, views.stored(row.metadata, cells!, row.entity))).scope ===
        (await seriesOf(row, expected.view)).scope;
    if (!stays) moving.push(expected);
  }
  return moving;
}

/** The drafts whose `when` reads another number column that this write fills, so they may become due. */
export function followersAmong(
  checked: readonly NumberedRow[],
  numbered: readonly NumberedRow[],
): NumberedRow[] {
  const byObject = groupBy(numbered, ({ entity }) => entity);
  return checked.filter((row) => {
    const others = byObject.get(row.entity);
    if (!row.series.rules.options.when || !others || others.includes(row)) return false;
    const reads = readsOfWhen(row);
    return others.some(({ plan }) => reads.has(plan.column.propertyPath));
  });
}

/** Predicts the stored row. It is only a guess until the row is locked and its listeners have run. */
function foresee(views: RowViews, row: NumberedRow, cells?: Cells): NumberedRow {
  const { entity, plan } = row;
  const number: unknown = bringsNumber(row.held)
    ? plan.column.getEntityValue(entity)
    : cells && numberOf(row, cells);
  return {
    ...row,
    view: cells ? views.changed(row, cells) : views.inserted(row),
    supplied: number === undefined ? undefined : transformed(plan.column, number),
  };
}

/** Refuses an object that is inserted twice in one call, since it can hold only one row's number. */
export async function refuseRepeatedObjects(
  views: RowViews,
  rows: readonly NumberedRow[],
  inserts: readonly Row[],
): Promise<void> {
  const repeated = repeatedAmong(inserts);
  for (const row of rows.filter(({ entity, held }) => repeated.has(entity) && held !== 'supplied'))
    if (row.held === 'assigned' || (await isDue(foresee(views, row))))
      throw repeatedObject(row.plan.label);
}

/**
 * Refuses two objects for one draft row, if one posts it and the other gives it another series or
 * number. Each object is evaluated with only its own changes, so the number might not fit the row.
 */
export async function refuseRivalObjects(
  views: RowViews,
  stored: ReadonlyMap<NumberedRow, Cells | undefined>,
): Promise<void> {
  const drafts = [...stored].filter(([row, cells]) => cells && numberOf(row, cells) === undefined);
  for (const rivals of groupBy(drafts, ([row]) => idOf(row)).values()) {
    if (rivals.length < 2) continue;
    const [row, cells] = rivals[0]!;
    const keyOfSeries = async (view: ObjectLiteral): Promise<string> =>
      row.series.rules.keyOf(await seriesOf(row, view));
    const before = await keyOfSeries(views.stored(row.metadata, cells!));
    const outcomes = new Set<unknown>();
    let isPosted = false;
    for (const rival of rivals.map(([one]) => foresee(views, one, cells))) {
      const posts = rival.supplied === undefined && !!(await isDue(rival).catch(ignore));
      const series = await keyOfSeries(rival.view);
      if (posts || series !== before) outcomes.add(series);
      if (rival.held === 'supplied') outcomes.add(rival.supplied);
      isPosted ||= posts;
    }
    if (isPosted && outcomes.size > 1)
      throw unsupportedWrite(
        row.plan.label,
        'one object posts a draft, and another gives the same row another scope, date or number. Put all changes of a row on one object.',
      );
  }
}
