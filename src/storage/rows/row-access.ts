import type { EntityMetadata, QueryRunner } from 'typeorm';
import { chunksOf, groupBy } from '../../common/collections.js';
import { toInteger } from '../../common/integers.js';
import { compareText, keyText } from '../../common/text.js';
import type { ObjectName } from '../counters/counter-store.js';
import type { ColumnMetadata, Syntax } from '../dialect.js';
import { BoundValues, execute, qualify, select, tableOf } from '../sql/statements.js';

// SQLite joins at most 500 SELECTs.
const LOOKUPS_PER_STATEMENT = 200;
// Oracle takes at most 1,000 values in a list.
const KEYS_PER_LIST = 1000;

export interface Lookup {
  readonly by: readonly ColumnMetadata[];
  /** For each wanted row, the values of `by` as the driver takes them. */
  readonly keys: readonly unknown[][];
  readonly read: readonly ColumnMetadata[];
  readonly predicate?: string;
  /** What comes before and after a SELECT that locks. */
  readonly prefix?: string;
  readonly ending?: string;
  /** Default: the entity's table. */
  readonly from?: ObjectName;
}

/**
 * Finds the rows of many keys, as lists of the `read` columns' values. The database does the
 * matching, since only it knows which texts its collation takes for equal.
 */
export async function lookUpRows(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  { by, keys, read, predicate, prefix = '', ending = '', from = tableOf(table) }: Lookup,
): Promise<unknown[][][]> {
  const matches = keys.map((): unknown[][] => []);
  const list = read.map((column, index) => `, ${columnSql(syntax, column)} AS c${index}`).join('');
  const selectWhere = (wanted: string | number, condition: string): string =>
    `SELECT ${wanted} AS wanted${list} FROM ${qualify(syntax, from)} WHERE ${condition}${predicate ? ` AND (${predicate})` : ''}`;
  const valuesOf = (row: Record<string, unknown>): unknown[] =>
    read.map((_, index) => row[`c${index}`]);
  let open = [...keys.keys()];

  // One IN list is far faster than a SELECT for each key, and resolves the keys that come back exactly as sent.
  if (
    by.length === 1 &&
    keys.length > 1 &&
    keys.every(([value]) => /^(string|number)$/.test(typeof value))
  ) {
    const name = syntax.quote(by[0]!.databaseName);
    const positions = groupBy(open, (index) => String(keys[index]![0]));
    let isExact = keys.every(([value]) => Number.isSafeInteger(value));
    for (const chunk of chunksOf(positions.values(), KEYS_PER_LIST)) {
      const parameters = new BoundValues(syntax);
      const values = chunk.map(([index]) => parameters.bind(keys[index!]![0]));
      const sql =
        prefix +
        selectWhere(name, `${name} IN (${values.join(', ')})`) +
        (ending && ` ORDER BY ${name}${ending}`);
      for (const row of await select<Record<string, unknown>>(runner, sql, parameters.values)) {
        isExact &&= positions.has(String(row.wanted));
        for (const index of positions.get(String(row.wanted)) ?? [])
          matches[index]!.push(valuesOf(row));
      }
    }
    open = isExact ? [] : open.filter((index) => matches[index]!.length === 0);
  }

  // A locking SELECT cannot be part of a UNION.
  for (const chunk of chunksOf(open, ending ? 1 : LOOKUPS_PER_STATEMENT)) {
    const parameters = new BoundValues(syntax);
    const selects = chunk.map((index) =>
      selectWhere(index, equalities(syntax, by, keys[index]!, parameters).join(' AND ')),
    );
    for (const row of await select<Record<string, unknown>>(
      runner,
      prefix + selects.join(' UNION ALL ') + ending,
      parameters.values,
    ))
      matches[Number(row.wanted)]!.push(valuesOf(row));
  }
  return matches;
}

/**
 * Locks the rows with these primary keys, in a fixed order, and returns their `read` columns. Without a
 * locking SELECT, it locks by an UPDATE that sets `idle` to itself.
 */
export async function lockRows(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  keys: readonly unknown[][],
  read: readonly ColumnMetadata[],
  idle: ColumnMetadata,
  ending = syntax.forUpdate,
): Promise<(unknown[] | undefined)[]> {
  const sorted = [...keys].sort(compareKeys);
  if (ending === undefined)
    for (const key of sorted)
      await updateRow(
        syntax,
        runner,
        table,
        key,
        [idle],
        [(): string => syntax.quote(idle.databaseName)],
      );
  const found = await lookUpRows(syntax, runner, table, {
    by: table.primaryColumns,
    keys: sorted,
    read,
    ending,
  });
  const byKey = new Map(sorted.map((key, index) => [key, found[index]![0]]));
  return keys.map((key) => byKey.get(key));
}

/** What a SELECT list has for a column, so that it gives what TypeORM reads. */
export function columnSql(syntax: Syntax, column: ColumnMetadata): string {
  return syntax.readColumn?.(column) ?? syntax.quote(column.databaseName);
}

/** The order in which rows are locked. */
export function compareKeys(left: unknown[], right: unknown[]): number {
  const [first, second] = [toInteger(left[0]), toInteger(right[0])];
  const difference = first === undefined || second === undefined ? 0 : Number(first - second);
  return difference || compareText(keyText(left), keyText(right));
}

/** Sets `columns` of the row whose primary key is `key`. */
export async function updateRow(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  key: unknown[],
  columns: readonly ColumnMetadata[],
  values: unknown[],
): Promise<void> {
  const parameters = new BoundValues(syntax);
  const set = equalities(syntax, columns, values, parameters).join(', ');
  const where = equalities(syntax, table.primaryColumns, key, parameters).join(' AND ');
  await execute(
    runner,
    `UPDATE ${qualify(syntax, tableOf(table))} SET ${set} WHERE ${where}`,
    parameters.values,
  );
}

/** Gives each row its own value in one column. `guard` is SQL that the rows must meet too. */
export async function updateEach(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  column: ColumnMetadata,
  rows: readonly { key: readonly unknown[]; value: unknown }[],
  guard: string = '1 = 1',
): Promise<void> {
  const name = syntax.quote(column.databaseName);
  for (const chunk of chunksOf(rows, LOOKUPS_PER_STATEMENT)) {
    const parameters = new BoundValues(syntax);
    const isRow = (key: readonly unknown[]): string =>
      equalities(syntax, table.primaryColumns, key, parameters).join(' AND ');
    // ELSE gives the values the column's type.
    const cases = chunk.map(
      ({ key, value }) => `WHEN ${isRow(key)} THEN ${parameters.bind(value)}`,
    );
    const where = chunk.map(({ key }) => `(${isRow(key)})`).join(' OR ');
    await execute(
      runner,
      `UPDATE ${qualify(syntax, tableOf(table))} SET ${name} = CASE ${cases.join(' ')} ELSE ${name} END WHERE (${where}) AND (${guard})`,
      parameters.values,
    );
  }
}

function equalities(
  syntax: Syntax,
  columns: readonly ColumnMetadata[],
  values: readonly unknown[],
  parameters: BoundValues,
): string[] {
  return columns.map(
    (column, index) => `${syntax.quote(column.databaseName)} = ${parameters.bind(values[index])}`,
  );
}
