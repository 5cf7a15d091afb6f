import type { EntityMetadata, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { type IdGenError, unsupportedWrite } from '../common/errors.js';
import { dialectOf } from '../dialects/index.js';
import type { ColumnPlan, EntityPlan, IdentityPlan } from '../planning/plan.js';
import { withRunner } from '../storage/sql/statements.js';
import {
  copyValues,
  holdsNothing,
  repeatedAmong,
  runsOn,
  setValue,
  valueOf,
} from '../writing/entity-values.js';
import { announceInserts, hasListener } from '../writing/listeners.js';
import { hasRowRule } from '../writing/needs.js';
import { needsTransaction } from '../features/numbering/row-rules.js';
import { insertMany, runWhole } from '../features/bulk/fast-insert.js';
import { type InsertContext, withKeys } from '../features/adoption/insert-keys.js';
import type { InsertStatement } from './insert-statement.js';
import { checkingRoutes } from '../features/tenants/route-check.js';
import { Upsert } from './upsert.js';

/** Runs an INSERT of an entity that has generated columns, so that none ends in a silent wrong value. */
export async function insert(
  context: InsertContext,
  statement: InsertStatement,
): Promise<InsertResult> {
  const { insertFromSelect, useTransaction, valuesSet } = statement.options;
  if (insertFromSelect) return insertFromSelectOf(context, statement);
  if (statement.isPrepared)
    return checkingRoutes(context, statement, () =>
      insertRows(context, statement, statement.rows, false),
    );
  // An insert without values gets TypeORM's own error or empty result.
  if (typeof valuesSet !== 'object' || statement.rows.length === 0) return statement.run();
  const { transactions } = context.pipeline.parts;
  const store = (runner: QueryRunner): Promise<InsertResult> =>
    insertObjects(context, statement, runner);
  const write = async (runner: QueryRunner): Promise<InsertResult> => {
    const result = await (needsTransaction(context.plan, statement.rows, false)
      ? transactions.within(runner.manager, store)
      : store(runner));
    // A listener that writes on another connection must not wait for a transaction that only the rules need.
    await announce(statement, runner, 'AfterInsert');
    return result;
  };
  return useTransaction
    ? transactions.within(statement.manager, write)
    : withRunner(statement.manager, write);
}

function announce(
  { metadata, rows, options }: InsertStatement,
  runner: QueryRunner,
  event: 'BeforeInsert' | 'AfterInsert',
): Promise<void> | undefined {
  if (!options.callListeners) return undefined;
  return hasListener(metadata, event === 'BeforeInsert' ? 'beforeInsert' : 'afterInsert')
    ? announceInserts(
        runner,
        event,
        rows.map((entity) => ({ metadata, entity })),
      )
    : undefined;
}

/** Turns `insert`, `upsert` and the query builder's INSERT into a Write. */
async function insertObjects(
  context: InsertContext,
  given: InsertStatement,
  runner: QueryRunner,
): Promise<InsertResult> {
  const { pipeline, plan } = context;
  const { metadata, columns } = plan;
  const { rows: entities, onConflict, options } = given;
  const { callListeners, updateEntity, insertColumns: listed } = options;
  await pipeline.ready(runner.manager);
  const statement = given.copy(runner);
  for (const generated of columns)
    if (listed.length > 0 && runsOn(generated, 'insert') && !generated.column.isGenerated)
      statement.include(generated.column);
  const upsert = onConflict && new Upsert(context, statement, onConflict, callListeners);
  const inserts = entities.map((entity) => ({ metadata, entity }));
  return pipeline.run({
    runner,
    inserts,
    callListeners: callListeners
      ? (): Promise<void> | undefined => announce(given, runner, 'BeforeInsert')
      : undefined,
    keys: {
      listed,
      stayOffObjects: !updateEntity,
      cannotBeEarly: repeatedAmong(inserts).size > 0 || referToEachOther(metadata, entities),
      areRenewed: !upsert?.namesKey,
    },
    send: () =>
      checkingRoutes(
        context,
        statement,
        () => upsert?.send() ?? insertRows(context, statement, entities, callListeners),
      ),
    isStoredDespite: () => statement.progress.hasStored,
  });
}

/** An early key would go into the row that refers to it, though its own row may come later, or never. */
function referToEachOther(
  { relationsWithJoinColumns }: EntityMetadata,
  entities: ObjectLiteral[],
): boolean {
  if (entities.length < 2 || relationsWithJoinColumns.length === 0) return false;
  const all = new Set<unknown>(entities);
  return relationsWithJoinColumns.some((relation) =>
    entities.some((entity) => all.has(relation.getEntityValue(entity))),
  );
}

/** `isDirect` says that the caller sees the result as it is. `save` puts it through the columns' transformers. */
async function insertRows(
  context: InsertContext,
  statement: InsertStatement,
  entities: ObjectLiteral[],
  isDirect: boolean,
): Promise<InsertResult> {
  const { plan } = context;
  // A RETURNING clause that the caller wrote as text takes the place of TypeORM's.
  const needsKeys =
    typeof statement.options.returning === 'string' && statement.options.updateEntity;
  return withKeys(context, statement, entities, needsKeys, async ({ rows }) => {
    const result = await (plan.identity
      ? insertWithIdentity(context, plan.identity, statement, rows, isDirect)
      : insertMany(context, statement, rows));
    reportValues(plan, rows, result, isDirect);
    if (rows !== entities)
      result.generatedMaps.forEach((map, index) =>
        copyValues(plan.metadata, map, entities[index]!),
      );
    return result;
  });
}

async function insertFromSelectOf(
  { pipeline, plan: { columns } }: InsertContext,
  statement: InsertStatement,
): Promise<InsertResult> {
  const refusal = ({ label }: ColumnPlan): IdGenError =>
    unsupportedWrite(
      label,
      'INSERT … SELECT has no objects to generate values for. Select a value for this column too, or load the rows and use insertAll.',
    );
  // A column's default is safe where it draws from the sequence that we use too, or is a random UUID.
  const hasSafeDefault = ({ column, source }: ColumnPlan): boolean =>
    column.isGenerated && (source.counter?.spec.kind ?? 'identity') === 'identity';
  const generated = columns.filter((column) => runsOn(column, 'insert') && !hasSafeDefault(column));
  const omitted = generated.find(
    ({ column }) => !statement.columns.includes(column) || statement.selectsTooFew,
  );
  if (omitted) throw refusal(omitted);
  const ruled = columns.filter(hasRowRule);
  const runWithRules = async (runner: QueryRunner): Promise<InsertResult> => {
    const checks: (() => Promise<void>)[] = [];
    for (const { source, column } of ruled)
      checks.push(
        await pipeline.use(source, runner.manager, (route) =>
          source.rowRule!.watchImport(runner, column, route),
        ),
      );
    const result = await statement.copy(runner).run();
    for (const check of checks) await check();
    return result;
  };
  try {
    return await (ruled.length > 0
      ? pipeline.parts.transactions.within(statement.manager, runWithRules)
      : statement.run());
  } catch (error) {
    // Without a list, only the database can count what `SELECT *` gives.
    throw generated[0] &&
      dialectOf(statement.metadata.connection)?.classify(error) === 'too-few-values'
      ? refusal(generated[0])
      : error;
  }
}

/** Puts our values into `generatedMaps`, where TypeORM has its own. */
function reportValues(
  { columns, metadata }: EntityPlan,
  rows: ObjectLiteral[],
  { generatedMaps, identifiers }: InsertResult,
  isDirect: boolean,
): void {
  const hasReturning = metadata.connection.driver.isReturningSqlSupported('insert');
  for (const plan of columns) {
    const { column } = plan;
    // `save` already has the values that were on its objects, and lacks only adopted keys.
    if (!runsOn(plan, 'insert') || !(isDirect || (column.isGenerated && !plan.isRewritten)))
      continue;
    generatedMaps.forEach((generated, index) => {
      const row = rows[index]!;
      const returned = valueOf(column, generated);
      if (returned == null || (column.isGenerated && !hasReturning))
        return setValue(
          plan,
          generated,
          isDirect ? valueOf(column, row) : transformed(column, valueOf(column, row)),
        );
      // TypeORM leaves what RETURNING gave as the driver has it.
      if (!column.isGenerated || !column.transformer) return;
      const value: unknown = metadata.connection.driver.prepareHydratedValue(returned, column);
      for (const target of [row, isDirect && generated, column.isPrimary && identifiers[index]])
        if (target) setValue(plan, target, value);
    });
  }
}

async function insertWithIdentity(
  context: InsertContext,
  identity: IdentityPlan,
  statement: InsertStatement,
  rows: ObjectLiteral[],
  isDirect: boolean,
): Promise<InsertResult> {
  const { label, column, codec } = identity;
  const { records } = context.pipeline.parts;
  // TypeORM drops a supplied id on PostgreSQL, and reports made-up ones on MySQL and SQLite.
  // A null must go too, since Oracle would be sent it.
  for (const row of rows)
    if (valueOf(column, row) !== undefined && records.isUnset(identity, row))
      setValue(identity, row, undefined);
  if (rows.some((row) => !holdsNothing(column, row))) {
    throw unsupportedWrite(
      label,
      'the database makes this IDENTITY value, so a new row cannot bring its own. Leave it unset, or use SEQUENCE, which keeps a supplied id.',
    );
  }
  const result = await runWhole(context, statement, rows);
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
  return result;
}
