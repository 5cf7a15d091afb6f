import type { EntityMetadata, QueryRunner } from 'typeorm';
import { chunksOf } from '../../common/collections.js';
import type { ColumnMetadata, Syntax } from '../dialect.js';
import { BoundValues, execute, qualify, select, tableOf } from '../sql/statements.js';

// SQLite joins at most 500 SELECTs.
const LOOKUPS_PER_STATEMENT = 200;

export interface Lookup {
  readonly by: readonly ColumnMetadata[];
  /** For each wanted row, the values of `by` as the driver takes them. */
  readonly keys: readonly unknown[][];
  readonly read: readonly ColumnMetadata[];
  readonly predicate?: string;
  readonly ending?: string;
}

/**
 * Finds the rows of many keys, as lists of the `read` columns' values. The database does the
 * matching, since only it knows which texts its collation takes for equal.
 */
export async function lookUpRows(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  { by, keys, read, predicate, ending = '' }: Lookup,
): Promise<unknown[][][]> {
  const matches = keys.map((): unknown[][] => []);
  const list = read
    .map(
      (column, index) =>
        `, ${syntax.readColumn?.(column) ?? syntax.quote(column.databaseName)} AS c${index}`,
    )
    .join('');
  const from = qualify(syntax, tableOf(table));
  for (const chunk of chunksOf([...keys.entries()], LOOKUPS_PER_STATEMENT)) {
    const parameters = new BoundValues(syntax);
    const selects = chunk.map(([index, key]) => {
      const where = equalities(syntax, by, key, parameters).join(' AND ');
      return `SELECT ${index} AS wanted${list} FROM ${from} WHERE ${where}${predicate ? ` AND (${predicate})` : ''}`;
    });
    for (const row of await select<Record<string, unknown>>(
      runner,
      selects.join(' UNION ALL ') + ending,
      parameters.values,
    )) {
      matches[Number(row.wanted)]!.push(read.map((_, index) => row[`c${index}`]));
    }
  }
  return matches;
}

/** Locks the row whose primary key is `key`, and gives the values of `read`. `idle` is a column that may be set to itself. */
export async function lockRow(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  key: unknown[],
  read: readonly ColumnMetadata[],
  idle: ColumnMetadata,
): Promise<unknown[] | undefined> {
  if (syntax.forUpdate === undefined)
    await updateRow(
      syntax,
      runner,
      table,
      key,
      [idle],
      [(): string => syntax.quote(idle.databaseName)],
    );
  const [rows] = await lookUpRows(syntax, runner, table, {
    by: table.primaryColumns,
    keys: [key],
    read,
    ending: syntax.forUpdate,
  });
  return rows![0];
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

function equalities(
  syntax: Syntax,
  columns: readonly ColumnMetadata[],
  values: readonly unknown[],
  parameters: BoundValues,
): string[] {
  return columns.map((column, index) => {
    const value = values[index];
    // TypeORM's way to give SQL as a value.
    const sql = typeof value === 'function' ? (value as () => string)() : parameters.bind(value);
    return `${syntax.quote(column.databaseName)} = ${sql}`;
  });
}
