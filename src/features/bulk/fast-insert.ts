import { randomUUID } from 'node:crypto';
import { type EntityMetadata, InsertResult, type ObjectLiteral, type QueryResult } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import { dialectOf } from '../../dialects/index.js';
import { covers } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { Feature } from '../../typeorm/feature.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';
import { insertsRowByRow } from '../../typeorm/metadata.js';
import { sendAll } from '../../typeorm/sending.js';
import { valueOf } from '../../writing/entity-values.js';
import { batchesOf } from './batch-writer.js';
import { takeShortCuts } from './short-cuts.js';
import { cellReaderOf, takesBulkWrites } from './table-cells.js';

/** Below this many values, reading the table's column types costs more than a bulk writer saves. */
const LEAST_CELLS = 500;

/** Speeds up the large `save`, `insert` and upsert of entities whose key this library generates. */
export const fastWrites: Feature = {
  serves: ({ metadata, columns }) =>
    metadata.primaryColumns.some((column) => covers(columns, column)) &&
    takesBulkWrites(metadata, columns),
  install: takeShortCuts,
  sendRows: insertMany,
  fewestRows: ({ metadata }) =>
    insertsRowByRow(metadata) ? 2 : Math.max(2, LEAST_CELLS / metadata.columns.length),
};

/** Sends many rows as `insertAll` does, then lets TypeORM read the results back as for its own INSERT. */
async function insertMany(
  statement: InsertStatement,
  rows: ObjectLiteral[],
): Promise<InsertResult | undefined> {
  const { metadata, options } = statement;
  // Outside strict mode, MySQL refuses NULL in a NOT NULL column only in a statement of one row.
  const mustFailAsSingles =
    statement.isPrepared &&
    insertsRowByRow(metadata) &&
    !!dialectOf(metadata.connection)!.syntax.types.clamps &&
    rows.some((row) => statement.columns.some((column) => mayBeNull(column, row)));
  if (options.updateEntity) options.extraReturningColumns = metadata.getInsertionReturningColumns();
  const result = await sendInBulk(statement, rows, mustFailAsSingles);
  if (result) return statement.finish(rows, result);
  if (!mustFailAsSingles) return undefined;
  const whole = new InsertResult();
  for (const row of rows) {
    const { identifiers, generatedMaps } = await statement.copy().run([row]);
    whole.identifiers.push(...identifiers);
    whole.generatedMaps.push(...generatedMaps);
  }
  return whole;
}

function mayBeNull(column: ColumnMetadata, row: ObjectLiteral): boolean {
  const value = valueOf(column, row);
  return (
    typeof value === 'function' ||
    (column.transformer ? transformed(column, value) : value) === null
  );
}

/**
 * Sends the rows through a bulk writer, and returns the query result. Returns `undefined` if only TypeORM's
 * own statement can send them.
 */
async function sendInBulk(
  statement: InsertStatement,
  rows: ObjectLiteral[],
  mustFailAsSingles: boolean,
): Promise<QueryResult | undefined> {
  const { pipeline, metadata, runner, columns } = statement;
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
      for (let at = 0; at < readers.length; at++) {
        cells[at] = readers[at]!(row, index);
        hasSql ||= typeof cells[at] === 'function';
      }
    };
    // Use one statement if the rows fit, so that failures and triggers behave as with TypeORM's single INSERT.
    const batches = batchesOf(writer.maxBytes, columns.length, rows, fill);
    // A raw SQL value may refer to TypeORM's parameters and property names, which only TypeORM can resolve.
    if (hasSql) return undefined;
    return sendAll(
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
  const read = cellReaderOf(metadata, column);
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
    const cell = read(row);
    if (cell !== undefined) return cell;
    return column.isVersion ? 1 : needsUuid ? newUuid(index) : undefined;
  };
}
