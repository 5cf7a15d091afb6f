import type { EntityMetadata } from 'typeorm';
import { heldValueOf } from '../../columns/cells.js';
import { getOrCreate, groupBy } from '../../common/collections.js';
import { keyText } from '../../common/text.js';
import type { ColumnPlan } from '../../planning/plan.js';
import type { Database } from '../../storage/database.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { type Row, runsOf, tableMetadataOf } from '../../writing/entity-values.js';
import type { WriteRequest } from '../../writing/write-request.js';
import type { Write } from '../../writing/write.js';
import { keyOf, type NumberedRow, routedColumn } from './numbered-row.js';
import { readOutsideSnapshot } from './snapshots.js';
import type { Locked } from './stored-rows.js';

// Finds the stored rows that a write changes or refers to, besides the ones that it may number.

type ForeignKey = EntityMetadata['foreignKeys'][number];
type IsWanted = (table: EntityMetadata) => boolean;

/**
 * Rows of numbered tables that the write's own statements would lock after the counts, and that must be
 * locked before them: rows of subclasses without a number and, on InnoDB, targets of foreign keys.
 */
export async function rowsToLockToo(
  write: Write,
  stored: readonly NumberedRow[],
  database: Database,
): Promise<Locked[]> {
  const { syntax } = database.dialect;
  const { plans, routing } = write.context;
  const runner = write.runner!;
  const { updates = [], later } = write.request;
  const planIn = (table: EntityMetadata): ColumnPlan | undefined =>
    plans.get(table)?.late[0] ?? plans.get(table)?.ofSubclasses?.[0]?.plan;
  const isNumbered = (table: EntityMetadata): boolean => !!planIn(table);
  const locked: Locked[] = [];
  const add = async (rows: readonly Row[], isReferenced?: boolean): Promise<void> => {
    for (const [metadata, some] of groupBy(rows, tableMetadataOf)) {
      const plan = planIn(metadata);
      if (!plan || !(await routedColumn(routing, runner, metadata, plan)).numbers.mayRead) continue;
      for (const key of some.map(({ entity }) => keyOf(metadata, entity)))
        if (!key.includes(undefined)) locked.push({ metadata, plan, key, isReferenced });
    }
  };
  await add(
    [...updates, ...(later?.updates ?? [])].filter(
      ({ metadata }) => !plans.get(metadata)?.late.length,
    ),
  );
  if (!syntax.forShare) return locked;
  // InnoDB rechecks a foreign key whenever an index that contains it changes. An object may omit that
  // foreign key, so read it from the stored row.
  const referenced: Row[] = [];
  for (const [metadata, some] of groupBy(stored, (row) => row.metadata))
    for (const foreignKey of foreignKeysTo(isNumbered, metadata)) {
      const { columns: read } = foreignKey;
      const lookup = { by: metadata.primaryColumns, keys: some.map(({ key }) => key), read };
      const found = await readOutsideSnapshot(database, runner, `read ${metadata.name}`, (reader) =>
        lookUpRows(syntax, reader, metadata, lookup),
      );
      for (const [values] of found) {
        const hydrate = (column: ColumnMetadata, index: number): unknown =>
          metadata.connection.driver.prepareHydratedValue(values?.[index], column);
        referenced.push(...targetOf(foreignKey, read.map(hydrate)));
      }
    }
  await add(referencedRows(write.request, referenced, isNumbered), true);
  return locked;
}

function foreignKeysTo(isWanted: IsWanted, metadata: EntityMetadata): ForeignKey[] {
  return tableMetadataOf({ metadata }).foreignKeys.filter(({ referencedEntityMetadata }) =>
    isWanted(tableMetadataOf({ metadata: referencedEntityMetadata })),
  );
}

/** The stored rows, in the wanted tables, that the write's rows refer to, with `others`. Each comes once. */
function referencedRows(
  { inserts, updates = [], later, parents }: WriteRequest,
  others: readonly Row[],
  isWanted: IsWanted,
): Row[] {
  const inserted = inserts.concat(later?.inserts ?? []);
  const referenced = [...(parents?.() ?? []), ...others].filter((row) =>
    isWanted(tableMetadataOf(row)),
  );
  for (const { metadata, run } of runsOf(inserted.concat(updates, later?.updates ?? [])))
    for (const foreignKey of foreignKeysTo(isWanted, metadata))
      for (const { entity } of run)
        referenced.push(
          ...targetOf(
            foreignKey,
            foreignKey.columns.map((column) => heldValueOf(column, entity)),
          ),
        );
  if (referenced.length === 0) return [];
  const keys = new Map<EntityMetadata, Set<string>>();
  const isFirst = (row: Row): boolean => {
    const table = tableMetadataOf(row);
    const key = table.primaryColumns.map((column) => heldValueOf(column, row.entity));
    const seen = getOrCreate(keys, table, () => new Set<string>());
    if (key.some((value) => value == null) || seen.has(keyText(key))) return false;
    seen.add(keyText(key));
    return true;
  };
  // Skip the rows being inserted: locking a key that has no row would block other transactions' INSERTs.
  for (const row of inserted) if (isWanted(tableMetadataOf(row))) isFirst(row);
  return referenced.filter(isFirst);
}

/** The row that a foreign key refers to. Empty if a part of the key is null or given as SQL. */
function targetOf(
  { referencedColumns, referencedEntityMetadata: metadata }: ForeignKey,
  values: unknown[],
): Row[] {
  if (values.some((value) => value == null || typeof value === 'function')) return [];
  const entity = {};
  referencedColumns.forEach((column, index) => column.setEntityValue(entity, values[index]));
  return [{ metadata, entity }];
}
