import { randomUUID } from 'node:crypto';
import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { unsupportedWrite } from '../../common/errors.js';
import { dialectOf } from '../../dialects/index.js';
import { type ColumnPlan, covers } from '../../planning/plan.js';
import type { Syntax } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { markPrepared } from '../../typeorm/prepared.js';
import type { RelationMetadata } from '../../writing/cascades.js';
import { type Row, valueOf } from '../../writing/entity-values.js';
import type { Graph } from './graph.js';

const MAX_PARAMETERS = 30_000;
const MAX_ROWS = 500;

/**
 * Without RETURNING, TypeORM only guesses the keys of a multi-row INSERT, so we send single rows, as `save`
 * does.
 */
export function rowsPerStatement({ connection, columns }: EntityMetadata): number {
  if (
    !connection.driver.isReturningSqlSupported('insert') ||
    dialectOf(connection)?.insertsThroughTypeOrm
  )
    return 1;
  return Math.max(1, Math.min(MAX_ROWS, Math.floor(MAX_PARAMETERS / columns.length)));
}

/** Inserts rows of one entity as `save` does, and gives their objects what the database made. */
export async function insertAndReadBack(
  runner: QueryRunner,
  rows: readonly Row[],
  values: ObjectLiteral[],
  undo: (() => void)[],
): Promise<void> {
  const { metadata } = rows[0]!;
  const { generatedMaps } = await runner.manager
    .createQueryBuilder()
    .insert()
    .into(metadata.target)
    .values(values.map(markPrepared))
    .callListeners(false)
    .execute();
  rows.forEach(({ entity }, index) => {
    for (const column of metadata.columns) {
      const value: unknown = column.isVirtual
        ? undefined
        : column.getEntityValue(generatedMaps[index] ?? {});
      if (value == null) continue;
      const before: unknown = column.getEntityValue(entity);
      undo.push(() => column.setEntityValue(entity, before));
      column.setEntityValue(entity, runner.connection.driver.prepareHydratedValue(value, column));
    }
  });
}

/**
 * Uses `save`, which alone maintains trees. `save` would update a row whose key exists, so such a key is
 * refused first.
 */
export async function saveTrees(
  runner: QueryRunner,
  syntax: Syntax,
  graph: Graph,
  metadata: EntityMetadata,
  entities: readonly ObjectLiteral[],
  check: () => void,
): Promise<void> {
  const keyed = entities.filter((entity) =>
    metadata.primaryColumns.every((column) => graph.valueOf(column, entity) != null),
  );
  const keys = keyed.map((entity) => graph.keyOf(metadata, entity));
  const stored = await lookUpRows(syntax, runner, metadata, {
    by: metadata.primaryColumns,
    keys,
    read: [],
  });
  if (stored.some((rows) => rows.length > 0))
    throw unsupportedWrite(
      metadata.name,
      'a row has the key of a stored one, and insertAll never updates. Leave the key unset, or use save().',
    );
  // One by one and parents first, since `save` cannot order the nodes of a tree.
  const unsaved = new Set(entities);
  for (const entity of entities) {
    const path: ObjectLiteral[] = [];
    for (
      let node = entity;
      unsaved.delete(node);
      node = metadata.treeParentRelation?.getEntityValue(node) as ObjectLiteral
    )
      path.push(node);
    for (const node of path.reverse()) {
      check();
      await runner.manager.save(metadata.target, node);
    }
  }
}

/** Points a stored row's foreign key at `target`, as `update()` would with listeners turned off. */
export async function updateThroughTypeOrm(
  runner: QueryRunner,
  relation: RelationMetadata,
  entity: ObjectLiteral,
  target: ObjectLiteral,
): Promise<void> {
  const table = relation.entityMetadata;
  await runner.manager
    .createQueryBuilder()
    .update(table.target)
    .set(relation.createValueMap(target) as ObjectLiteral)
    .whereInIds(table.getEntityIdMap(entity))
    .callListeners(false)
    .execute();
}

/** Fills in the values that TypeORM generates without the database: the first version, and UUIDs. */
export function generateTypeOrmValues(
  table: EntityMetadata,
  rows: Iterable<Row>,
  ours: readonly ColumnPlan[],
): void {
  for (const column of table.columns) {
    const make = column.isVersion
      ? (): number => 1
      : column.generationStrategy === 'uuid'
        ? randomUUID
        : undefined;
    if (!make || covers(ours, column)) continue;
    for (const { metadata, entity } of rows)
      if (metadata.columns.includes(column) && valueOf(column, entity) === undefined)
        column.setEntityValue(entity, make());
  }
}
