import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { ColumnPlan, EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata, Dialect } from '../storage/dialect.js';
import { lookUpRows } from '../storage/rows/row-access.js';
import { mappedDefaultOf } from '../storage/rows/values-writer.js';
import { isUnset, setValue } from './entity-values.js';
import type { OnConflict } from './typeorm/insert-statement.js';

interface Key {
  readonly by: readonly ColumnMetadata[];
  readonly predicate?: string;
  /** Whether a column without a value stands for its default. */
  readonly byDefault?: boolean;
}

/**
 * After an insert that may have met existing rows, gives each object its row's values. One whose
 * row is not found loses the values that were `generated` for it. Returns the generated maps.
 */
export async function readBack(
  dialect: Dialect | undefined,
  runner: QueryRunner,
  plan: EntityPlan,
  conflict: OnConflict,
  generated: Map<ObjectLiteral, ColumnPlan[]>,
): Promise<ObjectLiteral[]> {
  const { metadata } = plan;
  const { driver } = runner.connection;
  const ours = plan.columns.map(({ column }) => column);
  const read = [...new Set([...ours, ...metadata.getInsertionReturningColumns()])];
  const maps = new Map([...generated.keys()].map((entity) => [entity, {} as ObjectLiteral]));
  const unmatched = new Set(generated.keys());

  const candidates = dialect ? keysOf(metadata, conflict) : [];
  // Defaults come last, since one that is computed anew could lead to another object's row.
  for (const key of [
    ...candidates,
    ...candidates.map((plain): Key => ({ ...plain, byDefault: true })),
  ]) {
    const defaults = new Map<ColumnMetadata, string>();
    const valuesOf = (entity: ObjectLiteral): unknown[] =>
      key.by.map((column): unknown => {
        const value: unknown = column.getEntityValue(entity);
        if (value === undefined && key.byDefault && !column.isGenerated)
          return () => defaults.get(column)!;
        return value == null || typeof value === 'function'
          ? value
          : driver.preparePersistentValue(value, column);
      });
    const isComputed = (value: unknown): boolean => typeof value === 'function';
    const entities = [...unmatched].filter(
      (entity) =>
        valuesOf(entity).every((value) => value != null) &&
        valuesOf(entity).some(isComputed) === !!key.byDefault,
    );
    for (const column of key.by)
      if (entities.some((entity) => column.getEntityValue(entity) === undefined))
        defaults.set(
          column,
          (await dialect!.defaultOf?.(runner, column)) ?? mappedDefaultOf(column),
        );
    const matches = await lookUpRows(dialect!.syntax, runner, metadata, {
      ...key,
      keys: entities.map(valuesOf),
      read,
    });
    entities.forEach((entity, index) => {
      const [stored, twin] = matches[index]!;
      if (!stored || twin) return;
      unmatched.delete(entity);
      read.forEach((column, position) => {
        // An ignored row's other columns say nothing about the object's.
        if (!conflict.overwrite && !ours.includes(column) && !isUnset(column, entity)) return;
        const value: unknown = driver.prepareHydratedValue(stored[position], column);
        for (const target of [entity, maps.get(entity)!])
          setValue({ label: `${metadata.name}.${column.propertyPath}`, column }, target, value);
      });
    });
  }
  for (const entity of unmatched)
    for (const column of generated.get(entity)!) setValue(column, entity, undefined);
  return [...maps.values()];
}

/** The keys that may lead to an object's row, likeliest first. */
function keysOf(metadata: EntityMetadata, { overwrite, target, predicate }: OnConflict): Key[] {
  const primary = { by: metadata.primaryColumns };
  const uniques = [
    ...metadata.uniques,
    ...metadata.indices.filter(({ isUnique, where }) => isUnique && !where),
  ];
  const others = uniques.map(({ columns }) => ({ by: columns }));
  // An ignored object has no row. But when the database makes the key, only these can find one.
  if (!overwrite)
    return metadata.primaryColumns.some((column) => column.isGenerated)
      ? [primary, ...others]
      : [primary];

  const named =
    typeof target === 'string'
      ? uniques.find(({ name }) => name === target)?.columns
      : target?.map((name) => metadata.findColumnWithDatabaseName(name));
  const stated =
    named?.length && named.every((column) => column !== undefined)
      ? [{ by: named, predicate }]
      : [];
  return [...stated, primary, ...others];
}
