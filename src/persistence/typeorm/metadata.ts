import type { DataSource, EntityMetadata, ObjectLiteral } from 'typeorm';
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

/** TypeORM gives a join column the type of the column that it refers to, but not its transformer. */
export function shareTransformers(
  dataSource: DataSource,
  isShared: (transformer: ColumnMetadata['transformer']) => boolean,
): void {
  for (const column of dataSource.entityMetadatas.flatMap(({ columns }) => columns)) {
    let origin = column;
    while (!origin.transformer && origin.referencedColumn) origin = origin.referencedColumn;
    if (isShared(origin.transformer)) column.transformer = origin.transformer;
  }
}
