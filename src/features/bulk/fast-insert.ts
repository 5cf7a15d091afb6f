import { randomUUID } from 'node:crypto';
import { type EntityMetadata, InsertResult, type ObjectLiteral, type QueryResult } from 'typeorm';
import { preparerOf } from '../../columns/cells.js';
import { transformed } from '../../columns/column-codec.js';
import { dialectOf } from '../../dialects/index.js';
import { covers, type EntityPlan } from '../../planning/plan.js';
import type { ColumnMetadata, Dialect } from '../../storage/dialect.js';
import { batchesOf } from './batch-writer.js';
import { holdsNothing, valueOf } from '../../writing/entity-values.js';
import { hasRowRule } from '../../writing/needs.js';
import type { Pipeline } from '../../writing/pipeline.js';
import type { InsertContext } from '../adoption/insert-keys.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';
import { insertsRowByRow, isFlat } from '../../typeorm/metadata.js';
import { splitForOutput } from '../../typeorm/output-order.js';

/** With fewer values than this, reading the table's types costs more than a bulk writer saves. */
const LEAST_CELLS = 500;

/** Whether the bulk writers can stand in for TypeORM's INSERTs of an entity. */
export function takesFastWrites(
  { metadata, columns }: EntityPlan,
  dialect: Dialect | undefined,
): boolean {
  const needsTypeOrm = (column: ColumnMetadata): boolean =>
    (column.isGenerated && column.generationStrategy !== 'uuid' && !covers(columns, column)) ||
    metadata.connection.driver.spatialTypes.includes(column.type);
  return (
    !!dialect &&
    !dialect.insertsThroughTypeOrm &&
    metadata.primaryColumns.some((column) => covers(columns, column)) &&
    !metadata.columns.some(needsTypeOrm)
  );
}

/** Runs TypeORM's INSERT with its reading back, but sends many rows as `insertAll` does. */
export async function insertMany(
  context: InsertContext,
  statement: InsertStatement,
  rows: ObjectLiteral[],
): Promise<InsertResult> {
  const { metadata, options } = statement;
  if (rows.length < 2 || !context.isFast) return runWhole(context, statement, rows);
  // Outside strict mode, MySQL refuses NULL in a NOT NULL column only in a statement of one row.
  const mustFailAsSingles =
    statement.isPrepared &&
    insertsRowByRow(metadata) &&
    !!dialectOf(metadata.connection)!.syntax.types.clamps &&
    rows.some((row) => statement.columns.some((column) => mayBeNull(column, row)));
  if (options.updateEntity) options.extraReturningColumns = metadata.getInsertionReturningColumns();
  const result = await sendInBulk(context, statement, rows, mustFailAsSingles);
  if (result) return statement.finish(rows, result);
  if (!mustFailAsSingles) return statement.run(rows);
  const whole = new InsertResult();
  for (const row of rows) {
    const { identifiers, generatedMaps } = await statement.copy().run([row]);
    whole.identifiers.push(...identifiers);
    whole.generatedMaps.push(...generatedMaps);
  }
  return whole;
}

/** Runs TypeORM's INSERT, in parts where one would leave its results in doubt. */
export async function runWhole(
  { pipeline, plan }: InsertContext,
  statement: InsertStatement,
  rows: ObjectLiteral[],
): Promise<InsertResult> {
  const sends = needsEachKey(plan, rows)
    ? rows.map((row) => () => statement.copy().run([row]))
    : splitForOutput(plan, statement, rows);
  if (!sends) return statement.run(rows);
  const parts: InsertResult[] = [];
  const noting = sends.map((send) => async () => parts[parts.push(await send()) - 1]!);
  return Object.assign(await sendAll(pipeline, statement, noting), {
    identifiers: parts.flatMap(({ identifiers }) => identifiers),
    generatedMaps: parts.flatMap(({ generatedMaps }) => generatedMaps),
  });
}

/**
 * A row rule reads rows back by their keys. Without RETURNING, TypeORM counts those from one
 * auto-increment id, which goes wrong where a row brings its own.
 */
function needsEachKey({ metadata, columns }: EntityPlan, rows: ObjectLiteral[]): boolean {
  if (rows.length < 2 || !columns.some(hasRowRule) || !insertsRowByRow(metadata)) return false;
  return metadata.generatedColumns.some(
    (column) =>
      column.generationStrategy === 'increment' &&
      (dialectOf(metadata.connection)?.repeatsInsertId ||
        rows.some((row) => !holdsNothing(column, row))),
  );
}

function mayBeNull(column: ColumnMetadata, row: ObjectLiteral): boolean {
  const value = valueOf(column, row);
  return (
    typeof value === 'function' ||
    (column.transformer ? transformed(column, value) : value) === null
  );
}

/**
 * Sends the rows through a bulk writer, and gives TypeORM's result. Gives nothing where only
 * TypeORM's statement can send them.
 */
export async function sendInBulk(
  { isFast, pipeline }: InsertContext,
  statement: InsertStatement,
  rows: ObjectLiteral[],
  mustFailAsSingles: boolean = false,
): Promise<QueryResult | undefined> {
  if (!isFast || rows.length < 2) return undefined;
  const { metadata, runner, columns } = statement;
  const frame =
    (mustFailAsSingles || rows.length * metadata.columns.length >= LEAST_CELLS) &&
    statement.frame();
  if (!frame) return undefined;
  const style = { ...frame, isOneStatement: !mustFailAsSingles };
  // Making the writer takes a query, during which the caller's transaction must not end.
  return pipeline.parts.transactions.join(runner, async () => {
    const writer = await dialectOf(metadata.connection)!.bulkWriter(
      runner,
      metadata,
      columns,
      style,
    );
    const readers = columns.map((column) => readerOf(statement, metadata, column));
    let hasSql = false;
    const fill = (row: ObjectLiteral, cells: unknown[], index: number): void => {
      for (let at = 0; at < readers.length; at++)
        hasSql = typeof (cells[at] = readers[at]!(row, index)) === 'function' || hasSql;
    };
    // One statement wherever that fits, since it fails, and fires triggers, as TypeORM's one would.
    const batches = batchesOf(writer.maxBytes, columns.length, rows, fill);
    // SQL as a value may name TypeORM's parameters and properties.
    if (hasSql) return undefined;
    return sendAll(
      pipeline,
      statement,
      batches.flatMap((batch) => writer.prepare(batch)),
    );
  });
}

function readerOf(
  statement: InsertStatement,
  metadata: EntityMetadata,
  column: ColumnMetadata,
): (row: ObjectLiteral, index: number) => unknown {
  if (column.isDiscriminator) return () => metadata.discriminatorValue;
  const prepare = preparerOf(column);
  const isProperty = isFlat(column);
  const needsUuid =
    column.isGenerated &&
    column.generationStrategy === 'uuid' &&
    !metadata.connection.driver.isUUIDGenerationSupported();
  // TypeORM makes such a UUID while it renders its INSERT, and later copies it from the parameters to the object.
  const newUuid = (index: number): string => {
    const uuid = randomUUID();
    column.setEntityValue((statement.options.locallyGenerated[index] ??= {}), uuid);
    return uuid;
  };
  return (row, index) => {
    const cell = prepare(isProperty ? row[column.propertyName] : column.getEntityValue(row));
    if (cell !== undefined) return cell;
    return column.isVersion ? 1 : needsUuid ? newUuid(index) : undefined;
  };
}

/** Runs the parts of a split INSERT in one transaction, and joins their results. */
export async function sendAll<Result extends { raw: unknown; affected?: number }>(
  pipeline: Pipeline,
  { runner, progress }: InsertStatement,
  sends: (() => Promise<Result>)[],
): Promise<Result> {
  const results: Result[] = [];
  const sendEach = async (): Promise<void> => {
    for (const send of sends) {
      results.push(await send());
      progress.hasStored = true;
    }
  };
  if (sends.length === 1) return sendEach().then(() => results[0]!);
  const wasInTransaction = runner.isTransactionActive;
  await pipeline.parts.transactions.within(runner.manager, sendEach).catch((error: unknown) => {
    progress.hasStored &&= wasInTransaction;
    throw error;
  });
  const whole = results.at(-1)!;
  whole.affected = results.reduce((sum, { affected = 0 }) => sum + affected, 0);
  if (Array.isArray(whole.raw)) whole.raw = results.flatMap(({ raw }) => raw as unknown[]);
  else if (typeof whole.raw === 'object' && whole.raw && whole.affected > 0)
    Object.assign(whole.raw, { affectedRows: whole.affected });
  return whole;
}
