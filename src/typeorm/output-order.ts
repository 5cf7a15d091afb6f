import type { InsertResult, ObjectLiteral } from 'typeorm';
import { dialectOf } from '../dialects/index.js';
import { covers, type EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { InsertStatement } from './insert-statement.js';

/** The integers and UUIDs that the server gives back as they were sent, but for their letter case. */
const PLAIN_KEY = /^(0|-?[1-9]\d*|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/;

/**
 * The most rows that one statement may have. SQL Server's OUTPUT is unordered, and TypeORM matches it to
 * the objects by position, so rows that we cannot identify by key are sent one per statement.
 */
export function rowsPerOutput(
  { plan, metadata, options }: InsertStatement,
  rows: ObjectLiteral[],
): number {
  const dialect = dialectOf(metadata.connection);
  if (!dialect?.insertsThroughTypeOrm) return Infinity;
  const limits = dialect.unorderedOutput;
  // On Oracle, TypeORM's statement for several rows returns nothing, and has NULL for an identity.
  if (!limits) return plan.identity ? 1 : Infinity;
  const isToldByKey =
    typeof options.returning !== 'string' &&
    outputKeyOf(plan).length > 0 &&
    rows.every((row) => sentKeyOf(metadata.primaryColumns, row));
  const isAtRisk =
    options.updateEntity && metadata.getInsertionReturningColumns().length > 0 && !isToldByKey;
  // Generated keys add parameters, so rows that fit one statement in plain TypeORM may need splitting.
  const most = Math.floor(limits.maxParameters / metadata.columns.length);
  return isAtRisk ? 1 : Math.max(1, Math.min(most, limits.maxRows));
}

/** The key columns that OUTPUT must return to identify its rows. Empty if the key cannot identify them. */
export function outputKeyOf({ metadata, columns }: EntityPlan): ColumnMetadata[] {
  const { connection, primaryColumns } = metadata;
  const isSentAsStored = (column: ColumnMetadata): boolean =>
    column.isGenerated ? covers(columns, column) : !column.transformer && !column.relationMetadata;
  return dialectOf(connection)?.unorderedOutput &&
    metadata.getInsertionReturningColumns().length > 0 &&
    primaryColumns.every(isSentAsStored)
    ? primaryColumns
    : [];
}

/** Sorts `result.raw` by key into the order of `rows`: for OUTPUT, and for a RETURNING that lacks rows. */
export function sortOutput(
  { metadata, columns }: EntityPlan,
  result: InsertResult,
  rows: ObjectLiteral[],
): void {
  if (!Array.isArray(result.raw)) return;
  const records = result.raw as ObjectLiteral[];
  const diverted = columns.filter(({ isDiverted }) => isDiverted && records.length < rows.length);
  const by = dialectOf(metadata.connection)?.unorderedOutput
    ? metadata.primaryColumns
    : diverted.map(({ column }) => column);
  if (by.length === 0) return;
  const byKey = new Map(
    records.map((record) => [keyOf(by, ({ databaseName }) => record[databaseName]), record]),
  );
  byKey.delete(undefined);
  const keys = rows.map((row) => sentKeyOf(by, row));
  if (byKey.size > 0 && keys.every(Boolean)) result.raw = keys.map((key) => byKey.get(key) ?? {});
}

function sentKeyOf(by: ColumnMetadata[], row: ObjectLiteral): string | undefined {
  return keyOf(by, (column) => column.getEntityValue(row, true));
}

function keyOf(
  by: ColumnMetadata[],
  valueOf: (column: ColumnMetadata) => unknown,
): string | undefined {
  const parts = by.map((column) => String(valueOf(column)).toLowerCase());
  return parts.every((part) => PLAIN_KEY.test(part)) ? parts.join() : undefined;
}
