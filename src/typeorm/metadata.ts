import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { EntityPlan, FilledColumn } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { outputKeyOf } from './output-order.js';

/**
 * Tells TypeORM, through an entity's metadata, which columns the database fills and which we do.
 * Returns the function that undoes this.
 */
export function adjustMetadata(plan: EntityPlan): () => void {
  const { metadata, columns, keys, adopted } = plan;
  const columnsOf = (plans: readonly FilledColumn[]): ColumnMetadata[] =>
    plans.map(({ column }) => column);
  const rewritten = columns.filter(({ isRewritten }) => isRewritten);
  const readBack = [...columnsOf(rewritten), ...outputKeyOf(plan)];
  const counted = adopted.filter(({ source }) => source.adoptedKey?.isLeftToInsert === false);
  const undo = [
    keys.length > 0 && treatNullKeysAsUnset(metadata, columnsOf(keys)),
    readBack.length > 0 && alsoReadBack(metadata, readBack),
    counted.length > 0 && stopGuessing(metadata, columnsOf(counted)),
  ];
  return () => undo.forEach((step) => step && step());
}

/** TypeORM takes cascaded objects whose key is null for one row, before any hook runs. */
function treatNullKeysAsUnset(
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

/** Adds to the columns that TypeORM reads back after an insert. */
function alsoReadBack(metadata: EntityMetadata, more: ColumnMetadata[]): () => void {
  const columns = [...new Set([...metadata.getInsertionReturningColumns(), ...more])];
  metadata.getInsertionReturningColumns = (): ColumnMetadata[] => [...columns];
  return () => Reflect.deleteProperty(metadata, 'getInsertionReturningColumns');
}

/**
 * Keeps TypeORM from guessing the values of columns that it believes the database makes: on MySQL
 * and SQLite it counts them from the last insert id. The columns themselves stay as they are.
 */
function stopGuessing(metadata: EntityMetadata, columns: ColumnMetadata[]): () => void {
  const { generatedColumns } = metadata;
  metadata.generatedColumns = generatedColumns.filter((column) => !columns.includes(column));
  return () => (metadata.generatedColumns = generatedColumns);
}

/** Whether `save` inserts row by row, since without RETURNING it learns of one new row at a time. */
export function insertsRowByRow(metadata: EntityMetadata): boolean {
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
