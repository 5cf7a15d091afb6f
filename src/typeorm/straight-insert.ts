import type { InsertQueryBuilder, InsertResult, ObjectLiteral } from 'typeorm';
import { copyValues } from '../writing/entity-values.js';
import { hasListener } from '../writing/listeners.js';
import { managerOf } from './builders.js';
import { type OnConflict, onConflictOf } from './on-conflict.js';
import { readBack } from './read-back.js';
import { bringsNoValue, type WritePath } from './write-path.js';

type Builder = InsertQueryBuilder<ObjectLiteral>;
type Execute = (this: Builder) => Promise<InsertResult>;

/**
 * Runs an INSERT that needs no change directly in TypeORM. Returns `undefined` for any other INSERT.
 * `hasPassed` means that the rows come from a `save`, and have been through the pipeline.
 */
export function insertStraight(
  path: WritePath,
  builder: Builder,
  execute: Execute,
  rows: ObjectLiteral[],
  hasPassed: boolean,
): Promise<InsertResult> | undefined {
  const { fewestRowsByFeature, editsInsert } = path;
  if (rows.length >= fewestRowsByFeature || editsInsert === 'always') return undefined;
  if (editsInsert === 'never') return hasPassed ? execute.call(builder) : undefined;
  if (!rows.every((row) => bringsNoValue(path, row))) return undefined;
  return hasPassed ? execute.call(builder) : insertWithDefaults(path, builder, execute, rows);
}

/** Runs an `insert` or a one-row upsert. Returns `undefined` if a listener or option needs the pipeline. */
function insertWithDefaults(
  path: WritePath,
  builder: Builder,
  execute: Execute,
  rows: ObjectLiteral[],
): Promise<InsertResult> | undefined {
  const { metadata } = path.plan;
  const { returning, insertColumns, updateEntity, useTransaction } = builder.expressionMap;
  if (returning || insertColumns.length > 0 || !updateEntity || useTransaction) return undefined;
  if (hasListener(metadata, 'beforeInsert') || hasListener(metadata, 'afterInsert'))
    return undefined;
  const conflict = onConflictOf(builder);
  if (conflict && (rows.length !== 1 || overwritesOurs(path, conflict))) return undefined;

  // Ours is the only subscriber, and has no value to generate, so listeners can be off.
  const quiet = builder.clone().callListeners(false);
  const inserts = rows.map((entity) => ({ metadata, entity }));
  return path.pipeline.watch(managerOf(builder), inserts, () =>
    conflict ? upsertOne(path, quiet, execute, conflict, rows) : execute.call(quiet),
  );
}

function overwritesOurs({ plan }: WritePath, { overwrite }: OnConflict): boolean {
  return plan.columns.some(({ column }) => overwrite?.includes(column.databaseName));
}

/** Reads the row back itself: TypeORM would not hydrate the values, and returns none for an unchanged row. */
async function upsertOne(
  path: WritePath,
  builder: Builder,
  execute: Execute,
  conflict: OnConflict,
  rows: ObjectLiteral[],
): Promise<InsertResult> {
  const { metadata } = path.plan;
  builder.updateEntity(false).expressionMap.extraReturningColumns = path.columnsToRead.slice();
  const result = await execute.call(builder);
  const sent = { rows, order: [0], raw: result.raw as unknown, hasNewKey: () => true };
  const [stored = {}] = await readBack(managerOf(builder), path, conflict, sent);
  copyValues(metadata, stored, rows[0]!);
  result.generatedMaps = [stored];
  result.identifiers = [metadata.getEntityIdMap(rows[0])!];
  return result;
}
