import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../../storage/dialect.js';

/** TypeORM takes cascaded objects whose key is null for one row, before any hook runs. */
export function treatNullKeysAsUnset(
  metadata: EntityMetadata,
  keys: readonly ColumnMetadata[],
): () => void {
  const original = metadata.getEntityIdMap.bind(metadata);
  const [only, other] = metadata.primaryColumns;
  const name = !other && isFlat(only!) ? only!.propertyName : undefined;
  metadata.getEntityIdMap = (entity): ObjectLiteral | undefined => {
    // `save` asks several times for each row, and TypeORM's answer is a deep merge.
    const value: unknown = name && entity?.[name];
    if (typeof value === 'number' || typeof value === 'string') return { [name!]: value };
    for (const key of keys) if (entity && key.getEntityValue(entity) == null) return undefined;
    return original(entity);
  };
  return () => Reflect.deleteProperty(metadata, 'getEntityIdMap');
}

/** Changes which columns TypeORM reads back after an insert. */
export function readBackColumns(
  metadata: EntityMetadata,
  more: ColumnMetadata[],
  fewer: ColumnMetadata[],
): () => void {
  const columns = [
    ...new Set([
      ...metadata.getInsertionReturningColumns().filter((column) => !fewer.includes(column)),
      ...more,
    ]),
  ];
  metadata.getInsertionReturningColumns = (): ColumnMetadata[] => [...columns];
  return () => Reflect.deleteProperty(metadata, 'getInsertionReturningColumns');
}

/**
 * Keeps TypeORM from guessing the values of columns that it believes the database makes: on MySQL
 * and SQLite it counts them from the last insert id. The columns themselves stay as they are.
 */
export function stopGuessing(metadata: EntityMetadata, columns: ColumnMetadata[]): () => void {
  const { generatedColumns } = metadata;
  metadata.generatedColumns = generatedColumns.filter(
    (column) => column.generationStrategy === 'uuid' || !columns.includes(column),
  );
  return () => (metadata.generatedColumns = generatedColumns);
}

/** Whether `save` selects each new row after inserting it, for want of RETURNING. */
export function readsBackByKey(metadata: EntityMetadata): boolean {
  return (
    !metadata.connection.driver.isReturningSqlSupported('insert') &&
    metadata.getInsertionReturningColumns().length > 0
  );
}

/** Whether a column is no more than a property of its entity. */
export function isFlat({
  embeddedMetadata,
  relationMetadata,
  referencedColumn,
}: ColumnMetadata): boolean {
  return !embeddedMetadata && !relationMetadata && !referencedColumn;
}
