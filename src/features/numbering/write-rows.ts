import type { QueryRunner } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { type Row, runsOf } from '../../writing/entity-values.js';
import type { WriteRequest } from '../../writing/write-request.js';
import type { Write } from '../../writing/write.js';
import {
  heldBy,
  isBlank,
  keyOf,
  type NumberColumn,
  type NumberedRow,
  routedColumn,
  seriesOf,
} from './numbered-row.js';
import type { Cells, RowViews } from './row-views.js';

// Finds the rows of a write that its numbers may concern.

const NO_CELLS: Cells = new Map();

/** One for each number column of each object. */
export async function numberedRows(
  write: Write,
  runner: QueryRunner,
  { inserts, updates = [] }: Pick<WriteRequest, 'inserts' | 'updates'>,
): Promise<NumberedRow[]> {
  const { request, context } = write;
  const { plans, records, routing } = context;
  // `assign` also takes stored drafts, which others may be posting at the same time.
  const mayBeStored = ({ metadata, entity }: Row): boolean =>
    !!request.isAhead &&
    metadata.hasId(entity) &&
    !plans
      .get(metadata)!
      .keys.some((key) => records.isUnsaved(key, entity) || write.expects(key, entity));
  const rows: NumberedRow[] = [];
  for (const listed of [inserts, updates])
    for (const { metadata, run } of runsOf(listed)) {
      const columns: NumberColumn[] = [];
      for (const plan of plans.get(metadata)?.late ?? [])
        columns.push(await routedColumn(routing, runner, metadata, plan));
      for (const written of columns.length > 0 ? run : []) {
        const { entity, databaseEntity } = written;
        const isNew = listed === inserts && !mayBeStored(written);
        const key = keyOf(metadata, entity);
        // Without the wrappers, the subscriber also gets updates by condition, which have no key.
        if (!isNew && key.includes(undefined)) continue;
        const changes = request.changesOf?.(written);
        for (const column of columns)
          rows.push({
            ...column,
            written,
            entity,
            databaseEntity,
            changes,
            isNew,
            key,
            view: entity,
            held: heldBy(records, column, entity),
          });
      }
    }
  return rows;
}

/** Whether the write of a stored row may give it a number, take one away, or move it. Otherwise the row need not be read. */
export async function mayConcernNumber(views: RowViews, row: NumberedRow): Promise<boolean> {
  const { metadata, entity, databaseEntity: loaded, changes, plan, series, numbers } = row;
  const { dependencies } = numbers;
  const { format, options } = series.rules;
  if (!loaded || !changes?.columns) return true;
  const isSet = ({ databaseName }: ColumnMetadata): boolean => changes.columns!.has(databaseName);
  const value: unknown = plan.column.getEntityValue(entity);
  if (isSet(plan.column)) return true;
  // An `@AfterLoad` listener may have put a label where a draft has no number.
  const mayBeDraft =
    isBlank(row, value) || !format?.read(String(transformed(plan.column, value)).trimEnd());
  if (mayBeDraft && dependencies.mayChange('when', isSet)) return true;
  const mayMove =
    dependencies.mayChange('scope', isSet) ||
    (!!options.immutable && dependencies.mayChange('date', isSet));
  if (!mayMove || dependencies.areDeclared) return mayMove;
  // A `scope` or `date` function must be called before and after to see whether its result changes.
  const before = await seriesOf(row, views.stored(metadata, NO_CELLS, loaded));
  const after = await seriesOf(row, views.changed(row, NO_CELLS, loaded));
  return (
    (!!options.scope && before.scope === undefined) ||
    before.scope !== after.scope ||
    before.period !== after.period
  );
}
