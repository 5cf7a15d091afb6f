import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../../storage/dialect.js';

/** TypeORM takes cascaded objects whose key is null for one row, before any hook runs. */
export function treatNullKeysAsUnset(
  metadata: EntityMetadata,
  keys: readonly ColumnMetadata[],
): () => void {
  const original = metadata.getEntityIdMap.bind(metadata);
  metadata.getEntityIdMap = (entity): ObjectLiteral | undefined => {
    for (const key of keys) if (entity && key.getEntityValue(entity) == null) return undefined;
    return original(entity);
  };
  return () => Reflect.deleteProperty(metadata, 'getEntityIdMap');
}

/** Has TypeORM read these columns back after an insert, as it does those with a default. */
export function alsoReadBack(metadata: EntityMetadata, columns: ColumnMetadata[]): () => void {
  const original = metadata.getInsertionReturningColumns.bind(metadata);
  metadata.getInsertionReturningColumns = (): ColumnMetadata[] => [
    ...new Set([...original(), ...columns]),
  ];
  return () => Reflect.deleteProperty(metadata, 'getInsertionReturningColumns');
}
