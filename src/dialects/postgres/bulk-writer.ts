import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../../storage/dialect.js';
import {
  type BulkWriter,
  type Send,
  sendOf,
  type WriteStyle,
} from '../../storage/rows/row-writer.js';
import { overriding, valuesWriter } from '../../storage/rows/values-writer.js';
import { execute, qualify, selectQuietly, tableOf } from '../../storage/sql/statements.js';
import { encoderOf } from './connection.js';
import { copyText, failedLine, selectBeforeCopy } from './copy.js';
import { asJsonSql, fromJson, type JsonRow } from './json-rows.js';
import { syntax } from './syntax.js';

const MAX_BYTES = 2 ** 28;

interface ColumnType {
  name: string;
  /** Without its length, since a cast to varchar(n) cuts text where an insert refuses it. */
  type: string;
  default_sql: string | null;
  /**
   * Whether we can inline `default_sql`: it calls no function that may need a privilege, and is not a
   * view's.
   */
  has_plain_default: boolean;
  /** Whether its values can travel as the elements of one array. */
  is_simple: boolean;
  is_identity: boolean;
  /** Whether its table is a plain one, with no rule and no row-level security. */
  takes_copy: boolean;
  /**
   * Whether COPY parses a value as a parameter would. In `interval year`, '1' is a year for COPY, but a
   * second as a parameter.
   */
  reads_alike: boolean;
  has_time_limit: boolean;
}

/** Sends one array for each column, or COPY text, which avoids the cost of a parameter for each cell. */
export async function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
  style: WriteStyle = {},
): Promise<BulkWriter> {
  const target = qualify(syntax, tableOf(table));
  // Read each time, since a migration may have changed a type or a default.
  const { rows, copier } = style.mayCopy
    ? await selectBeforeCopy<JsonRow>(runner, asJsonSql(TYPES_SQL), [target])
    : {
        rows: await selectQuietly<JsonRow>(runner, asJsonSql(TYPES_SQL), [target]),
        copier: undefined,
      };
  const known = new Map(fromJson<ColumnType>(rows).map((row) => [row.name, row]));
  const types = columns.map((column) => known.get(column.databaseName)!);
  const byValues = valuesWriter(syntax, runner, table, columns, {
    ...style,
    maxParameters: 65_535,
    maxBytes: MAX_BYTES,
    defaultOf: () => 'DEFAULT',
  });
  const encode = encoderOf(runner);
  if (!types.every((type) => type?.is_simple)) return byValues;
  const override = overriding(syntax, columns);
  // COPY always overrides an identity column.
  const copy =
    encode &&
    types.every((type) => type.takes_copy && type.reads_alike && (override || !type.is_identity))
      ? copier
      : undefined;
  // Each step is a send of its own, so that the transaction is checked before a statement begins.
  const afterCopy = (sends: Send[]): Send[] =>
    copy ? [sendOf(0, () => copy.end()), ...sends] : sends;
  return {
    maxBytes: MAX_BYTES,
    isOpen: () => !!copy?.isOpen,
    end: copy && ((discard): Promise<unknown> => (discard ? copy.discard() : copy.end())),
    failedRow: failedLine,
    prepare(cells): Send[] {
      const rowCount = cells[0]!.length;
      const given = [...types.keys()].filter((index) =>
        cells[index]!.some((cell) => cell !== undefined),
      );
      const [used, values] = [
        given.map((index) => types[index]!),
        given.map((index) => cells[index]!),
      ];
      if (
        used.length === 0 ||
        !values.every((column, index) => travelsAsArray(column, used[index]!))
      )
        return afterCopy(byValues.prepare(cells));
      const into = `${target} (${used.map(({ name }) => syntax.quote(name)).join(', ')})`;
      // Before PostgreSQL 16, COPY cannot ask for the default in a single cell.
      if (
        copy &&
        !values.some(
          (column, index) => used[index]!.default_sql !== null && column.includes(undefined),
        )
      ) {
        const [sql, text] = [`COPY ${into} FROM STDIN`, copyText(values, encode!)];
        // A statement_timeout that suits a batch may not suit a whole table.
        const continued = used[0]!.has_time_limit ? undefined : sql;
        return [
          sendOf(0, () => copy.end(continued)),
          sendOf(rowCount, () => copy.write(sql, text)),
        ];
      }
      const [source, arrays] = unnested(used, values);
      // Encode the arrays now, while the server is busy. The driver would do so only once the server is idle.
      const parameters = arrays.map(
        (array) =>
          plainArrayLiteral(encode && array[0] instanceof Date ? array.map(encode) : array) ??
          encode?.(array) ??
          array,
      );
      return afterCopy([
        sendOf(rowCount, () =>
          execute(
            runner,
            `INSERT INTO ${into}${override} ${source}${style.ending ?? ''}`,
            parameters,
          ),
        ),
      ]);
    },
  };
}

/** Whether an array gives each cell the meaning that a parameter of its own would have. */
function travelsAsArray(
  cells: unknown[],
  { type, has_plain_default: isPlain }: ColumnType,
): boolean {
  if (!isPlain && cells.includes(undefined)) return false;
  return !cells.some(
    (cell) =>
      typeof cell === 'function' ||
      (typeof cell === 'object' &&
        (Array.isArray(cell) || (type !== 'bytea' && ArrayBuffer.isView(cell)))),
  );
}

function unnested(types: ColumnType[], cells: unknown[][]): [string, unknown[][]] {
  const arrays: string[] = [];
  const parameters: unknown[][] = [];
  const send = (values: unknown[], type: string): string => {
    arrays.push(`unnest($${parameters.push(values)}::${type}[]) AS c${parameters.length}`);
    return `c${parameters.length}`;
  };
  const expressions = types.map(({ type, default_sql: fallback }, index) => {
    const values = cells[index]!;
    const value = send(values, type);
    if (fallback === null || !values.includes(undefined)) return value;
    const isAbsent = send(
      values.map((cell) => cell === undefined),
      'boolean',
    );
    return `CASE WHEN ${isAbsent} THEN (${fallback})::${type} ELSE ${value} END`;
  });
  return [`SELECT ${expressions.join(', ')} FROM (SELECT ${arrays.join(', ')}) cells`, parameters];
}

const TYPES_SQL = `SELECT a.attname AS name, format_type(a.atttypid, -1) AS type, pg_get_expr(d.adbin, d.adrelid) AS default_sql,
            t.typcategory NOT IN ('A', 'C') AND t.typtype <> 'd' AND t.typdelim = ',' 
              AND t.typarray <> 0 AND has_schema_privilege(t.typnamespace, 'USAGE') AS is_simple,
            c.relkind IN ('r', 'p') AND a.attidentity = '' AND COALESCE(pg_get_expr(d.adbin, d.adrelid), '') NOT LIKE '%(%' AS has_plain_default,
            a.attidentity <> '' AS is_identity,
            c.relkind IN ('r', 'p') AND NOT c.relhasrules AND NOT c.relrowsecurity AS takes_copy,
            a.atttypmod = -1 OR t.typname IN ('varchar', 'bpchar', 'numeric', 'timestamp', 'timestamptz', 'time', 'timetz') AS reads_alike,
            current_setting('statement_timeout') <> '0' AS has_time_limit
       FROM pg_attribute a
       JOIN pg_class c ON c.oid = a.attrelid
       JOIN pg_type t ON t.oid = a.atttypid
       LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
      WHERE a.attrelid = to_regclass($1) AND a.attnum > 0 AND NOT a.attisdropped`;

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
