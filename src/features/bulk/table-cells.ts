import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { preparerOf } from '../../columns/cells.js';
import { dialectOf } from '../../dialects/index.js';
import { type ColumnPlan, covers } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { isFlat } from '../../typeorm/metadata.js';

/** Whether a bulk writer can stand in for TypeORM's INSERT: the database makes no key, and no column needs TypeORM's SQL. */
export function takesBulkWrites(table: EntityMetadata, ours: readonly ColumnPlan[]): boolean {
  const dialect = dialectOf(table.connection);
  const needsTypeOrm = (column: ColumnMetadata): boolean =>
    (column.isGenerated && column.generationStrategy !== 'uuid' && !covers(ours, column)) ||
    table.connection.driver.spatialTypes.includes(column.type);
  return !!dialect && !dialect.insertsThroughTypeOrm && !table.columns.some(needsTypeOrm);
}

export type CellReader = (entity: ObjectLiteral) => unknown;

/** Reads a column of an entity's objects as the driver takes it. */
export function cellReaderOf(metadata: EntityMetadata, column: ColumnMetadata): CellReader {
  if (column.isDiscriminator) return () => metadata.discriminatorValue;
  const prepare = preparerOf(column);
  const { propertyName } = column;
  return isFlat(column)
    ? (entity) => prepare(entity[propertyName])
    : (entity) => prepare(column.getEntityValue(entity));
}
