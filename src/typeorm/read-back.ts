import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { preparerOf } from '../columns/cells.js';
import { keyText } from '../common/text.js';
import { dialectOf } from '../dialects/index.js';
import { covers, type EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata, Dialect } from '../storage/dialect.js';
import { lookUpRows } from '../storage/rows/row-access.js';
import { mappedDefaultOf } from '../storage/rows/values-writer.js';
import { withRunner } from '../storage/sql/statements.js';
import { holdsNothing, setValue, valueOf } from '../writing/entity-values.js';
import type { OnConflict } from './on-conflict.js';
import type { WritePath } from './write-path.js';

interface Key {
  readonly by: readonly ColumnMetadata[];
  readonly predicate?: string;
  /** Whether a column that the row leaves unset is matched against the column's default. */
  readonly byDefault?: boolean;
}

/** Takes the stored values of the row at this position. */
type Found = (index: number, stored: unknown[]) => void;

/** What an INSERT with a conflict clause sent, and what came back. */
export interface Sent {
  readonly rows: ObjectLiteral[];
  /** The rows' positions, in the order in which they were sent. */
  readonly order: readonly number[];
  readonly raw: unknown;
  hasNewKey(index: number): boolean;
}

/** Returns each row's generated map, hydrated as by a reload, or `undefined` if no stored row is found. */
export async function readBack(
  manager: EntityManager,
  path: WritePath,
  conflict: OnConflict,
  sent: Sent,
): Promise<(ObjectLiteral | undefined)[]> {
  const { plan, columnsToRead: read } = path;
  const { driver } = manager.connection;
  const maps = sent.rows.map((): ObjectLiteral | undefined => undefined);
  const found: Found = (index, stored) => {
    const map = (maps[index] = {});
    read.forEach((column, position) => {
      // Under `orIgnore`, keep the caller's values: a stored row with another key belongs to another
      // object, even if its other columns match.
      if (
        conflict.overwrite ||
        covers(plan.columns, column) ||
        holdsNothing(column, sent.rows[index]!)
      )
        setValue(
          { label: column.propertyPath, column },
          map,
          driver.prepareHydratedValue(stored[position], column),
        );
    });
  };
  const isSettled = takeReturned(path, conflict, sent, found);
  if (maps.includes(undefined)) {
    const open = (): number[] =>
      [...maps.keys()].filter((index) => !maps[index] && !isSettled(index));
    await withRunner(manager, (runner) => selectOpen(runner, path, conflict, sent, open, found));
  }
  return maps;
}

/** Selects the rows that RETURNING did not return. `open` lists their positions. */
async function selectOpen(
  runner: QueryRunner,
  { plan, columnsToRead: read }: WritePath,
  conflict: OnConflict,
  { rows, raw }: Sent,
  open: () => number[],
  found: Found,
): Promise<void> {
  const { metadata } = plan;
  const dialect = dialectOf(runner.connection);
  if (!dialect) return;
  const candidates = keysOf(plan, conflict);
  // Match by defaults last: a default that is evaluated again could match another object's row.
  const byDefault = candidates.map((plain): Key => ({ ...plain, byDefault: true }));
  for (const key of [...candidates, ...byDefault]) {
    const indexes = open();
    if (indexes.length === 0) return;
    const wanted = indexes.map((index) => rows[index]!);
    const matches = await lookUp(runner, dialect, metadata, key, read, wanted);
    matches.forEach(([stored, twin], at) => stored && !twin && found(indexes[at]!, stored));
  }
  // Without RETURNING, MySQL still reports the auto-increment key of the single row that it upserted.
  const { insertId } = (raw ?? {}) as { insertId?: unknown };
  const counted = plan.columns.find(({ source, column }) => source.counter && column.isGenerated);
  if (rows.length === 1 && open().length === 1 && conflict.overwrite && insertId && counted) {
    const query = { by: [counted.column], keys: [[insertId]], read };
    const [[stored] = []] = await lookUpRows(dialect.syntax, runner, metadata, query);
    if (stored) found(0, stored);
  }
}

/** Passes RETURNING's rows to `found`. Returns a predicate for rows that are known to have been ignored. */
function takeReturned(
  { plan, columnsToRead: read }: WritePath,
  { overwrite }: OnConflict,
  { rows, order, raw, hasNewKey }: Sent,
  found: Found,
): (index: number) => boolean {
  const { primaryColumns, connection } = plan.metadata;
  const names = read.map(({ databaseName }) => databaseName);
  const records = (Array.isArray(raw) ? raw : []) as Record<string, unknown>[];
  // MariaDB also returns the rows that it ignores, as they were sent.
  const returnsIgnored = !!dialectOf(connection)?.failOnMatch;
  const isUsable =
    Array.isArray(raw) &&
    connection.driver.isReturningSqlSupported('insert') &&
    !dialectOf(connection)?.insertsThroughTypeOrm &&
    !(
      returnsIgnored &&
      !overwrite?.some((name) => !plan.keys.some(({ column }) => column.databaseName === name))
    ) &&
    names.every((name) => records.length === 0 || name in records[0]!);
  if (!isUsable) return () => false;
  const valuesOf = (record: Record<string, unknown>): unknown[] =>
    names.map((name) => record[name]);
  if (records.length === rows.length) {
    records.forEach((record, position) => found(order[position]!, valuesOf(record)));
    return () => false;
  }
  const byKey = new Map(
    records.map((record) => [
      keyText(primaryColumns.map(({ databaseName }) => record[databaseName])),
      record,
    ]),
  );
  rows.forEach((row, index) => {
    const key = keyText(primaryColumns.map((column) => preparerOf(column)(valueOf(column, row))));
    if (!hasNewKey(index) || !byKey.has(key)) return;
    found(index, valuesOf(byKey.get(key)!));
    byKey.delete(key);
  });
  return (index) => !overwrite && !plan.identity && byKey.size === 0 && hasNewKey(index);
}

/** The stored rows that have each row's values for `key`. Empty for a row that lacks one of them. */
async function lookUp(
  runner: QueryRunner,
  dialect: Dialect,
  metadata: EntityMetadata,
  key: Key,
  read: readonly ColumnMetadata[],
  rows: ObjectLiteral[],
): Promise<unknown[][][]> {
  const defaults = new Map<ColumnMetadata, string>();
  const keys = rows.map((row) =>
    key.by.map((column): unknown => {
      const value: unknown = column.getEntityValue(row);
      if (value === undefined && key.byDefault && !column.isGenerated)
        return () => defaults.get(column)!;
      return value == null ? value : preparerOf(column)(value);
    }),
  );
  const wanted = [...rows.keys()].filter(
    (index) =>
      keys[index]!.every((value) => value != null) &&
      keys[index]!.some((value) => typeof value === 'function') === !!key.byDefault,
  );
  for (const column of key.by)
    if (wanted.some((index) => column.getEntityValue(rows[index]!) === undefined))
      defaults.set(column, (await dialect.defaultOf?.(runner, column)) ?? mappedDefaultOf(column));
  const found = await lookUpRows(dialect.syntax, runner, metadata, {
    ...key,
    keys: wanted.map((index) => keys[index]!),
    read,
  });
  const matches = rows.map((): unknown[][] => []);
  wanted.forEach((index, position) => (matches[index] = found[position]!));
  return matches;
}

/** The column sets by which an object's stored row can be looked up, likeliest first. */
function keysOf(
  { metadata, columns: generated }: EntityPlan,
  { overwrite, target, predicate }: OnConflict,
): Key[] {
  const primary = { by: metadata.primaryColumns };
  const uniques = [
    ...metadata.uniques,
    ...metadata.indices.filter(({ isUnique, where }) => isUnique && !where),
  ];
  const others = uniques.map(({ columns }) => ({ by: columns }));
  const isLeftToDefault = (column: ColumnMetadata): boolean =>
    column.default !== undefined && !column.isGenerated && !covers(generated, column);
  const counted = generated
    .filter(({ source }) => source.counter)
    .map(({ column }) => ({ by: [column] }));
  // A row whose key came from a default is found by a value that a counter gave it.
  if (!overwrite && metadata.primaryColumns.some(isLeftToDefault)) return [primary, ...counted];
  // Under `orIgnore`, a row found by a unique column may belong to another object. So unique columns are
  // tried only where the database generates the primary key.
  if (!overwrite)
    return metadata.primaryColumns.some(
      (column) => column.isGenerated && !covers(generated, column),
    )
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
