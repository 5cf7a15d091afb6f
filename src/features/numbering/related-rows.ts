import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { heldValueOf } from '../../columns/cells.js';
import { getOrCreate } from '../../common/collections.js';
import { keyText } from '../../common/text.js';
import { type Row, runsOf, tableMetadataOf } from '../../writing/entity-values.js';
import type { WriteRequest } from '../../writing/write-request.js';

// The stored rows that a write changes or refers to through relations, without an object to store for them.

type ForeignKey = EntityMetadata['foreignKeys'][number];
type IsWanted = (table: EntityMetadata) => boolean;

export function foreignKeysTo(isWanted: IsWanted, metadata: EntityMetadata): ForeignKey[] {
  return tableMetadataOf({ metadata }).foreignKeys.filter(({ referencedEntityMetadata }) =>
    isWanted(tableMetadataOf({ metadata: referencedEntityMetadata })),
  );
}

/** The stored rows, in the wanted tables, that the write's rows or `others` refer to. Each comes once. */
export function referencedRows(
  { inserts, updates = [], later, parents }: WriteRequest,
  others: readonly Row[],
  isWanted: IsWanted,
): Row[] {
  const inserted = inserts.concat(later?.inserts ?? []);
  const referenced = (parents?.() ?? []).filter((row) => isWanted(tableMetadataOf(row)));
  for (const { metadata, run } of runsOf(inserted.concat(updates, later?.updates ?? [], others)))
    for (const foreignKey of foreignKeysTo(isWanted, metadata))
      for (const { entity } of run) referenced.push(...targetOf(foreignKey, entity));
  if (referenced.length === 0) return [];
  const keys = new Map<EntityMetadata, Set<string>>();
  const isFirst = (row: Row): boolean => {
    const table = tableMetadataOf(row);
    const key = table.primaryColumns.map((column) => heldValueOf(column, row.entity));
    const seen = getOrCreate(keys, table, () => new Set<string>());
    return key.every((value) => value != null) && seen.size < seen.add(keyText(key)).size;
  };
  // A lock on a key that has no row yet would keep other transactions' inserts out.
  for (const row of inserted) if (isWanted(tableMetadataOf(row))) isFirst(row);
  return referenced.filter(isFirst);
}

/** Gives nothing where the foreign key is empty. */
function targetOf(
  { columns, referencedColumns, referencedEntityMetadata: metadata }: ForeignKey,
  from: ObjectLiteral,
): Row[] {
  const values = columns.map((column) => heldValueOf(column, from));
  if (values.some((value) => value == null || typeof value === 'function')) return [];
  const entity = {};
  referencedColumns.forEach((column, index) => column.setEntityValue(entity, values[index]));
  return [{ metadata, entity }];
}
