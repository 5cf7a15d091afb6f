import type {
  EntityMetadata,
  InsertQueryBuilder,
  InsertResult,
  ObjectLiteral,
  QueryRunner,
} from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { type IdGenError, unsupportedWrite } from '../common/errors.js';
import { dialectOf } from '../dialects/index.js';
import { type ColumnPlan, type EntityPlan, type IdentityPlan, runsOn } from '../planning/plan.js';
import { withRunner } from '../storage/sql/statements.js';
import {
  copyValues,
  holdsNothing,
  repeatedAmong,
  setValue,
  valueOf,
} from '../writing/entity-values.js';
import { announceInserts, hasListener } from '../writing/listeners.js';
import { targetOf } from './builders.js';
import { InsertStatement } from './insert-statement.js';
import { rowsPerOutput } from './output-order.js';
import { isPrepared } from './prepared.js';
import { sendRows, throughFeatures } from './sending.js';
import { insertStraight } from './straight-insert.js';
import { Upsert } from './upsert.js';
import type { Wrappers } from './wrappers.js';
import type { PathOf, WritePath } from './write-path.js';

type Builder = InsertQueryBuilder<ObjectLiteral>;

/** Reports to the pipeline what INSERT events omit: an upsert, listeners turned off, or a failure. */
export function wrapInserts(wrappers: Wrappers, pathOf: PathOf): void {
  wrappers.wantedFor("Giving an upsert's objects their rows' values")(
    'InsertQueryBuilder.execute',
    (original: Builder['execute']) =>
      function (this: Builder) {
        const path = pathOf(targetOf(this));
        if (!path) return original.call(this);
        const { valuesSet } = this.expressionMap;
        const rows = Array.isArray(valuesSet) ? valuesSet : [valuesSet!];
        const hasPassed = isPrepared(rows[0]);
        const straight = insertStraight(path, this, original, rows, hasPassed);
        return (
          straight ??
          insert(path, new InsertStatement(path.pipeline, path.plan, this, original, hasPassed))
        );
      },
    ['InsertQueryBuilder.getInsertedColumns'],
  );
}

async function insert(path: WritePath, statement: InsertStatement): Promise<InsertResult> {
  const { insertFromSelect, useTransaction, valuesSet } = statement.options;
  if (insertFromSelect) return insertFromSelectOf(path, statement);
  if (statement.isPrepared) return insertRows(path, statement, false);
  // An insert without values gets TypeORM's own error or empty result.
  if (typeof valuesSet !== 'object' || statement.rows.length === 0) return statement.run();
  const write = (runner: QueryRunner): Promise<InsertResult> =>
    insertObjects(path, statement, runner);
  return useTransaction
    ? path.pipeline.parts.transactions.within(statement.manager, write)
    : withRunner(statement.manager, write);
}

/** Runs `insert`, `upsert` and the query builder's INSERT through the pipeline. */
async function insertObjects(
  path: WritePath,
  given: InsertStatement,
  runner: QueryRunner,
): Promise<InsertResult> {
  const { pipeline, plan } = path;
  const { metadata, columns } = plan;
  const { rows: entities, onConflict, options } = given;
  const { callListeners, updateEntity, insertColumns: listed } = options;
  await pipeline.ready(runner.manager, [plan]);
  const statement = given.copy(runner);
  for (const generated of columns)
    if (listed.length > 0 && runsOn(generated, 'insert') && !generated.column.isGenerated)
      statement.include(generated.column);
  const upsert = onConflict && new Upsert(path, statement, onConflict, callListeners);
  const inserts = entities.map((entity) => ({ metadata, entity }));
  const result = await pipeline.run({
    manager: runner.manager,
    inserts,
    skipsGenerators: !callListeners,
    broadcasts: callListeners ? [() => announceInserts(runner, 'beforeInsert', inserts)] : [],
    keys: {
      listed,
      stayOffObjects: !updateEntity,
      cannotBeEarly:
        entities.length > 1 &&
        (repeatedAmong(inserts).size > 0 || referToEachOther(metadata, entities)),
      areRenewed: !upsert?.namesKey,
    },
    send: () => upsert?.send() ?? insertRows(path, statement, callListeners),
    isStored: () => statement.progress.hasStored,
  });
  if (callListeners && hasListener(metadata, 'afterInsert'))
    await announceInserts(runner, 'afterInsert', inserts);
  return result;
}

/**
 * Whether one of these objects refers to another. A key assigned before the INSERT would then be stored as
 * a foreign key, although the referenced row may be inserted later, or never.
 */
function referToEachOther(
  { relationsWithJoinColumns }: EntityMetadata,
  entities: ObjectLiteral[],
): boolean {
  if (relationsWithJoinColumns.length === 0) return false;
  const all = new Set<unknown>(entities);
  return relationsWithJoinColumns.some((relation) =>
    entities.some((entity) => all.has(relation.getEntityValue(entity))),
  );
}

/** `isDirect` means that the caller gets the result as it is, whereas `save` first hydrates it. */
function insertRows(
  path: WritePath,
  statement: InsertStatement,
  isDirect: boolean,
): Promise<InsertResult> {
  const { plan, features } = path;
  const { rows: entities, options } = statement;
  // A RETURNING clause that the caller wrote as text takes the place of TypeORM's.
  const needsKeys = typeof options.returning === 'string' && options.updateEntity;
  return throughFeatures(features, { statement, rows: entities, needsKeys }, async ({ rows }) => {
    if (plan.identity) leaveIdentityUnset(plan.identity, statement, rows);
    const result = await sendRows(path, statement, rows, rowsPerOutput(statement, rows));
    if (plan.identity) reportIdentity(plan.identity, rows, result, isDirect);
    reportValues(plan, rows, result, isDirect);
    if (rows !== entities)
      result.generatedMaps.forEach((map, index) =>
        copyValues(plan.metadata, map, entities[index]!),
      );
    return result;
  });
}

async function insertFromSelectOf(
  { plan: { columns }, features }: WritePath,
  statement: InsertStatement,
): Promise<InsertResult> {
  const refusal = ({ label }: ColumnPlan): IdGenError =>
    unsupportedWrite(
      label,
      'INSERT … SELECT has no objects to generate values for. Select a value for this column too, or load the rows and insert them as objects.',
    );
  // A column's default is safe where it draws from the sequence that we use too, or is a random UUID.
  const hasSafeDefault = ({ column, source }: ColumnPlan): boolean =>
    column.isGenerated && (source.counter?.spec.kind ?? 'identity') === 'identity';
  const generated = columns.filter((column) => runsOn(column, 'insert') && !hasSafeDefault(column));
  const omitted = generated.find(
    ({ column }) => !statement.columns.includes(column) || statement.selectsTooFew,
  );
  if (omitted) throw refusal(omitted);
  try {
    return await throughFeatures(features, { statement, rows: [] }, (sending) =>
      sending.statement.run(),
    );
  } catch (error) {
    // With `SELECT *`, only the database can detect that a column's value is missing.
    throw generated[0] &&
      dialectOf(statement.metadata.connection)?.classify(error) === 'too-few-values'
      ? refusal(generated[0])
      : error;
  }
}

/** Puts our values into `generatedMaps`, where TypeORM reports the values that it generates. */
function reportValues(
  { columns, metadata }: EntityPlan,
  rows: ObjectLiteral[],
  { generatedMaps, identifiers }: InsertResult,
  isDirect: boolean,
): void {
  const hasReturning = metadata.connection.driver.isReturningSqlSupported('insert');
  for (const plan of columns) {
    const { column } = plan;
    // `save` already has the values that were on its objects, and lacks only those that TypeORM expects from the database.
    const isExpected = column.isGenerated && (!plan.isRewritten || plan.isDiverted);
    if (!runsOn(plan, 'insert') || !(isDirect || isExpected)) continue;
    generatedMaps.forEach((generated, index) => {
      const row = rows[index]!;
      const returned = valueOf(column, generated);
      if (returned == null || (column.isGenerated && !hasReturning))
        return setValue(
          plan,
          generated,
          isDirect ? valueOf(column, row) : transformed(column, valueOf(column, row)),
        );
      // TypeORM does not hydrate the values from RETURNING, so apply the transformer here.
      if (!column.isGenerated || !column.transformer) return;
      const value: unknown = metadata.connection.driver.prepareHydratedValue(returned, column);
      for (const target of [row, isDirect && generated, column.isPrimary && identifiers[index]])
        if (target) setValue(plan, target, value);
    });
  }
}

function leaveIdentityUnset(
  identity: IdentityPlan,
  { pipeline }: InsertStatement,
  rows: ObjectLiteral[],
): void {
  const { label, column } = identity;
  const { records } = pipeline.parts;
  // TypeORM drops a supplied id on PostgreSQL, and reports made-up ones on MySQL and SQLite. A null is
  // removed too, since TypeORM would send it to Oracle.
  for (const row of rows)
    if (valueOf(column, row) !== undefined && records.isUnset(identity, row))
      setValue(identity, row, undefined);
  if (rows.some((row) => !holdsNothing(column, row))) {
    throw unsupportedWrite(
      label,
      'the database makes this IDENTITY value, so a new row cannot bring its own. Leave it unset, or use SEQUENCE, which keeps a supplied id.',
    );
  }
}

function reportIdentity(
  identity: IdentityPlan,
  rows: ObjectLiteral[],
  result: InsertResult,
  isDirect: boolean,
): void {
  const { column, codec } = identity;
  const reported = result.generatedMaps.map(
    (map) => column.getEntityValue(map) as number | string | undefined,
  );
  // On sql.js, TypeORM reports the last row's id for every row.
  const repeatsLast = reported.length > 1 && reported[0] === reported[1];
  result.generatedMaps.forEach((generated: ObjectLiteral, index) => {
    const raw = reported[index];
    if (raw === undefined) return;
    const value = codec.fromStored(repeatsLast ? Number(raw) - (reported.length - 1 - index) : raw);
    setValue(identity, generated, isDirect ? value : codec.toStored(value));
    for (const target of [rows[index]!, result.identifiers[index]])
      if (target) setValue(identity, target, value);
  });
}
