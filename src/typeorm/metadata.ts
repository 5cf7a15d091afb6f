import type { EntityMetadata } from 'typeorm';
import type { EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { outputKeyOf } from './output-order.js';
import type { Wrappers } from './wrappers.js';

/** Patches an entity's metadata: a null key counts as no key, and INSERTs read back more columns. */
export function adjustMetadata(wrappers: Wrappers, plan: EntityPlan): void {
  const { metadata, columns, keys } = plan;
  if (keys.length > 0) wrappers.replace(metadata, 'getEntityIdMap', idMapWithoutNulls(plan));
  const rewritten = columns.filter(({ isRewritten }) => isRewritten).map(({ column }) => column);
  const more = [...rewritten, ...outputKeyOf(plan)];
  if (more.length === 0) return;
  const readBack = [...new Set([...metadata.getInsertionReturningColumns(), ...more])];
  wrappers.replace(metadata, 'getInsertionReturningColumns', () => [...readBack]);
}

/**
 * Treats a null key as no key. Before any hook runs, TypeORM would merge cascaded objects whose keys are
 * null into one row.
 */
function idMapWithoutNulls({ metadata, keys }: EntityPlan): EntityMetadata['getEntityIdMap'] {
  const original = metadata.getEntityIdMap.bind(metadata);
  const [only, other] = metadata.primaryColumns;
  const name = !other && isFlat(only!) ? only!.propertyName : undefined;
  return (entity) => {
    // Fast path: `save` calls this several times for each row, and TypeORM's version does a deep merge.
    const value: unknown = name && entity?.[name];
    if (typeof value === 'number' || typeof value === 'string') return { [name!]: value };
    for (const { column } of keys)
      if (entity && column.getEntityValue(entity) == null) return undefined;
    return original(entity);
  };
}

/** Whether `save` inserts row by row, which it does to read generated values without RETURNING. */
export function insertsRowByRow(metadata: EntityMetadata): boolean {
  return (
    !metadata.connection.driver.isReturningSqlSupported('insert') &&
    metadata.getInsertionReturningColumns().length > 0
  );
}

/** Whether a column is a plain property of its entity: not embedded, and not part of a relation. */
export function isFlat({
  embeddedMetadata,
  relationMetadata,
  referencedColumn,
}: ColumnMetadata): boolean {
  return !embeddedMetadata && !relationMetadata && !referencedColumn;
}
