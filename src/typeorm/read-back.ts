import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { preparerOf } from '../columns/cells.js';
import { keyText } from '../common/text.js';
import { dialectOf } from '../dialects/index.js';
import { covers, type EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata, Dialect } from '../storage/dialect.js';
import { lookUpRows } from '../storage/rows/row-access.js';
import { mappedDefaultOf } from '../storage/rows/values-writer.js';
import { holdsNothing, setValue, valueOf } from '../writing/entity-values.js';
import type { OnConflict } from './on-conflict.js';

interface Key {
  readonly by: readonly ColumnMetadata[];
  readonly predicate?: string;
  /** Whether a column without a value stands for its default. */
  readonly byDefault?: boolean;
}

/** What an INSERT with a conflict clause sent, and what came back. */
export interface Sent {
  readonly rows: ObjectLiteral[];
  /** The rows' positions, in the order in which they were sent. */
  readonly order: readonly number[];
  readonly raw: unknown;
  hasNewKey(index: number): boolean;
}

/** The columns that are read back to an object from the row that it inserted or updated. */
export function columnsToRead({ metadata, columns }: EntityPlan): ColumnMetadata[] {
  const ours = columns.map(({ column }) => column);
  return [
    ...new Set([
      ...metadata.primaryColumns.filter(({ isVirtual }) => !isVirtual),
      ...ours,
      ...metadata.getInsertionReturningColumns(),
    ]),
  ];
}

/** Gives each row's generated map, with the values that a reload would give. Absent where it has no row. */
export async function readBack(
  runner: QueryRunner,
  plan: EntityPlan,
  conflict: OnConflict,
  sent: Sent,
): Promise<(ObjectLiteral | undefined)[]> {
  const { metadata } = plan;
  const { driver } = runner.connection;
  const dialect = dialectOf(runner.connection);
  const read = columnsToRead(plan);
  const ours = new Set(plan.columns.map(({ column }) => column));
  const maps = sent.rows.map((): ObjectLiteral | undefined => undefined);
  const found = (index: number, stored: unknown[]): void => {
    const map = (maps[index] = {});
    read.forEach((column, position) => {
      // Under `orIgnore`, a row with another key belongs to another object, whatever its other columns hold.
      if (conflict.overwrite || ours.has(column) || holdsNothing(column, sent.rows[index]!))
        setValue(
          { label: column.propertyPath, column },
          map,
          driver.prepareHydratedValue(stored[position], column),
        );
    });
  };
  const isSettled = takeReturned(plan, conflict, sent, found);
  const candidates = dialect ? keysOf(plan, conflict) : [];
  // Defaults come last, since one that is computed anew could lead to another object's row.
  for (const key of [
    ...candidates,
    ...candidates.map((plain): Key => ({ ...plain, byDefault: true })),
  ]) {
    const open = [...maps.keys()].filter((index) => !maps[index] && !isSettled(index));
    if (open.length === 0) break;
    const matches = await lookUp(
      runner,
      dialect!,
      metadata,
      key,
      read,
      open.map((index) => sent.rows[index]!),
    );
    matches.forEach(
      ([stored, twin], position) => stored && !twin && found(open[position]!, stored),
    );
  }
  // Without RETURNING, MySQL still reports the auto-increment key of the one row that it met.
  const { insertId } = (sent.raw ?? {}) as { insertId?: unknown };
  const counted = plan.columns.find(
    ({ source, column }) => source.counter && column.isGenerated,
  )?.column;
  if (maps.length === 1 && !maps[0] && conflict.overwrite && insertId && counted) {
    const [[stored] = []] = await lookUpRows(dialect!.syntax, runner, metadata, {
      by: [counted],
      keys: [[insertId]],
      read,
    });
    if (stored) found(0, stored);
  }
  return maps;
}

/** Uses what RETURNING gave. Returns the test for rows that are known to have been ignored. */
function takeReturned(
  plan: EntityPlan,
  { overwrite }: OnConflict,
  { rows, order, raw, hasNewKey }: Sent,
  found: (index: number, stored: unknown[]) => void,
): (index: number) => boolean {
  const { primaryColumns, connection } = plan.metadata;
  const names = columnsToRead(plan).map(({ databaseName }) => databaseName);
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
  read: ColumnMetadata[],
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

/** The keys that may lead to an object's row, likeliest first. */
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
  // Under `orIgnore`, a row found by a unique column may be a stranger's. Those columns serve only
  // where the database makes the key.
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
