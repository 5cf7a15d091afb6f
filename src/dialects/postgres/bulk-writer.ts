import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { BulkWriter, ColumnMetadata } from '../../storage/dialect.js';
import { overriding, valuesWriter } from '../../storage/rows/values-writer.js';
import { execute, qualify, select, tableOf } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

const MAX_BYTES = 16 * 1024 * 1024;

interface ColumnType {
  name: string;
  /** Without its length, since a cast to varchar(n) cuts text where an insert refuses it. */
  type: string;
  default_sql: string | null;
  /** Whether that is all there is to it: no function that needs a privilege, no table under a view. */
  has_plain_default: boolean;
  /** Whether its values can travel as the elements of one array. */
  is_simple: boolean;
}

interface PgDriver {
  postgres: { utils?: { prepareValue(value: unknown): unknown } };
}

/** Sends one array for each column, so that neither side handles a parameter for each cell. */
export async function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
): Promise<BulkWriter> {
  const target = qualify(syntax, tableOf(table));
  // Read each time, since a migration may have changed a type or a default.
  const known = await readTypes(runner, target);
  const types = columns.map((column) => known.get(column.databaseName));
  const byValues = valuesWriter(syntax, runner, table, columns, {
    maxParameters: 60_000,
    maxBytes: MAX_BYTES,
    defaultOf: () => 'DEFAULT',
  });
  if (!types.every((type) => type?.is_simple)) return byValues;

  const { utils } = (runner.connection.driver as unknown as PgDriver).postgres;
  return {
    ...byValues,
    prepare(cells): () => Promise<unknown> {
      const needsValues = cells.some((column, index) => !travelsAsArray(column, types[index]!));
      const statement = needsValues
        ? undefined
        : unnestStatement(target, overriding(syntax, columns), types as ColumnType[], cells);
      if (!statement) return byValues.prepare(cells);
      const [sql, arrays] = statement;
      // Left to the driver, they would be encoded only once the server is idle.
      const parameters = arrays.map(
        (array) => plainArrayLiteral(array) ?? utils?.prepareValue(array) ?? array,
      );
      return () => execute(runner, sql, parameters);
    },
  };
}

/** Whether an array gives each cell the meaning that a parameter of its own would have. */
function travelsAsArray(
  cells: unknown[],
  { type, has_plain_default: isPlain }: ColumnType,
): boolean {
  if (!isPlain && cells.includes(undefined) && cells.some((cell) => cell !== undefined))
    return false;
  return !cells.some(
    (cell) =>
      typeof cell === 'function' ||
      Array.isArray(cell) ||
      (type !== 'bytea' && ArrayBuffer.isView(cell)),
  );
}

function unnestStatement(
  target: string,
  insisting: string,
  types: ColumnType[],
  cells: unknown[][],
): [string, unknown[][]] | undefined {
  const names: string[] = [];
  const expressions: string[] = [];
  const arrays: string[] = [];
  const parameters: unknown[][] = [];
  const send = (values: unknown[], type: string): string => {
    arrays.push(`unnest($${parameters.push(values)}::${type}[]) AS c${parameters.length}`);
    return `c${parameters.length}`;
  };
  types.forEach(({ name, type, default_sql: fallback }, index) => {
    const values = cells[index]!;
    if (values.every((cell) => cell === undefined)) return;
    names.push(syntax.quote(name));
    const value = send(values, type);
    if (fallback === null || !values.includes(undefined)) expressions.push(value);
    else
      expressions.push(
        `CASE WHEN ${send(
          values.map((cell) => cell === undefined),
          'boolean',
        )} THEN (${fallback})::${type} ELSE ${value} END`,
      );
  });
  if (names.length === 0) return undefined;
  return [
    `INSERT INTO ${target} (${names.join(', ')})${insisting} SELECT ${expressions.join(', ')} FROM (SELECT ${arrays.join(', ')}) cells`,
    parameters,
  ];
}

async function readTypes(runner: QueryRunner, target: string): Promise<Map<string, ColumnType>> {
  const rows = await select<ColumnType>(
    runner,
    `SELECT a.attname AS name, format_type(a.atttypid, -1) AS type, pg_get_expr(d.adbin, d.adrelid) AS default_sql,
            t.typcategory NOT IN ('A', 'C') AND t.typtype <> 'd' AND t.typdelim = ',' 
              AND t.typarray <> 0 AND has_schema_privilege(t.typnamespace, 'USAGE') AS is_simple,
            c.relkind IN ('r', 'p') AND a.attidentity = '' AND COALESCE(pg_get_expr(d.adbin, d.adrelid), '') NOT LIKE '%(%' AS has_plain_default
       FROM pg_attribute a
       JOIN pg_class c ON c.oid = a.attrelid
       JOIN pg_type t ON t.oid = a.atttypid
       LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
      WHERE a.attrelid = $1::regclass AND a.attnum > 0 AND NOT a.attisdropped`,
    [target],
  );
  return new Map(rows.map((row) => [row.name, row]));
}

const NEEDS_ESCAPE = /["\\]/;

/**
 * The text of an array of plain values, made in one step. The driver makes several strings for
 * each element. Gives nothing for the values that only the driver can encode.
 */
function plainArrayLiteral(values: readonly unknown[]): string | undefined {
  if (values.every((value) => typeof value === 'number' || typeof value === 'boolean'))
    return `{${values.join(',')}}`;
  if (values.every((value) => typeof value === 'string' && !NEEDS_ESCAPE.test(value)))
    return `{"${values.join('","')}"}`;
  return undefined;
}
