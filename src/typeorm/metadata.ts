import type { EntityMetadata } from 'typeorm';
import type { EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { outputKeyOf } from './output-order.js';
import type { Wrappers } from './wrappers.js';

/** Tells TypeORM, through an entity's metadata, what it must know of our columns. */
export function adjustMetadata(wrappers: Wrappers, plan: EntityPlan): void {
  const { metadata, columns, keys } = plan;
  if (keys.length > 0) wrappers.replace(metadata, 'getEntityIdMap', idMapWithoutNulls(plan));
  const rewritten = columns.filter(({ isRewritten }) => isRewritten).map(({ column }) => column);
  const more = [...rewritten, ...outputKeyOf(plan)];
  if (more.length === 0) return;
  const readBack = [...new Set([...metadata.getInsertionReturningColumns(), ...more])];
  wrappers.replace(metadata, 'getInsertionReturningColumns', () => [...readBack]);
}

/** TypeORM takes cascaded objects whose key is null for one row, before any hook runs. */
function idMapWithoutNulls({ metadata, keys }: EntityPlan): EntityMetadata['getEntityIdMap'] {
  const original = metadata.getEntityIdMap.bind(metadata);
  const [only, other] = metadata.primaryColumns;
  const name = !other && isFlat(only!) ? only!.propertyName : undefined;
  return (entity) => {
    // `save` asks several times for each row, and TypeORM's answer is a deep merge.
    const value: unknown = name && entity?.[name];
    if (typeof value === 'number' || typeof value === 'string') return { [name!]: value };
    for (const { column } of keys)
      if (entity && column.getEntityValue(entity) == null) return undefined;
    return original(entity);
  };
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
