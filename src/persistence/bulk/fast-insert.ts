import { randomUUID } from 'node:crypto';
import type {
  EntityMetadata,
  InsertResult,
  ObjectLiteral,
  QueryResult,
  QueryRunner,
} from 'typeorm';
import type { EntityPlan } from '../../planning/plan.js';
import type { ColumnMetadata, Dialect, Send } from '../../storage/dialect.js';
import { preparerOf } from '../typeorm/cells.js';
import type { InsertStatement } from '../typeorm/insert-statement.js';
import { isFlat } from '../typeorm/metadata.js';
import { batchesOf } from './batch-writer.js';

/** Below this, asking the server about the table takes longer than our statement saves. */
const LEAST_CELLS = 500;

/** Whether the bulk writers can stand in for TypeORM's INSERTs of an entity. */
export function takesFastWrites(
  { metadata, columns }: EntityPlan,
  dialect: Dialect | undefined,
): boolean {
  const isOurs = (column: ColumnMetadata): boolean =>
    columns.some((plan) => plan.column === column);
  const needsTypeOrm = (column: ColumnMetadata): boolean =>
    (column.isGenerated && column.generationStrategy !== 'uuid' && !isOurs(column)) ||
    metadata.connection.driver.spatialTypes.includes(column.type);
  return (
    !!dialect &&
    !dialect.insertsThroughTypeOrm &&
    metadata.primaryColumns.some(isOurs) &&
    !metadata.columns.some(needsTypeOrm)
  );
}

/** Runs TypeORM's INSERT with its listeners and its reading back, but sends the rows as `insertAll` does. */
export function insertFast(
  dialect: Dialect,
  metadata: EntityMetadata,
  statement: InsertStatement,
): Promise<InsertResult> {
  const { rows, columns } = statement;
  if (rows.length < 2 || rows.length * columns.length < LEAST_CELLS || !statement.isPlain)
    return statement.run();
  return statement.runThrough(async (runner, returning) => {
    const writer = await dialect.bulkWriter(runner, metadata, columns, {
      returning,
      isOneStatement: !statement.standsForMany,
    });
    const readers = columns.map((column) => readerOf(statement, metadata, column));
    let hasSql = false;
    const fill = (row: ObjectLiteral, cells: unknown[], index: number): void => {
      for (let at = 0; at < readers.length; at++)
        hasSql = typeof (cells[at] = readers[at]!(row, index)) === 'function' || hasSql;
    };
    // One statement wherever that fits, since it fails, and fires triggers, as TypeORM's one would.
    const batches = batchesOf(writer.maxBytes, columns.length, rows, fill);
    // SQL as a value may name TypeORM's parameters and properties.
    return hasSql
      ? undefined
      : sendAll(
          runner,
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
  return (row, index) => {
    const cell = prepare(isProperty ? row[column.propertyName] : column.getEntityValue(row));
    if (cell !== undefined) return cell;
    return column.isVersion
      ? 1
      : needsUuid
        ? statement.generated(index, column, randomUUID())
        : undefined;
  };
}

/** Gives the result that one statement would have. */
async function sendAll(runner: QueryRunner, sends: Send[]): Promise<QueryResult> {
  if (sends.length === 1) return sends[0]!();
  if (!runner.isTransactionActive) return runner.manager.transaction(() => sendAll(runner, sends));
  const results: QueryResult[] = [];
  for (const send of sends) results.push(await send());
  const whole = results.at(-1)!;
  whole.affected = results.reduce((sum, { affected = 0 }) => sum + affected, 0);
  if (Array.isArray(whole.raw)) whole.raw = results.flatMap(({ raw }) => raw as unknown[]);
  else if (typeof whole.raw === 'object')
    Object.assign(whole.raw, { affectedRows: whole.affected });
  return whole;
}
