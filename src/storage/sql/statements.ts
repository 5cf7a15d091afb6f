import { types } from 'node:util';
import type { EntityManager, EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import type { Linear } from '../../common/integers.js';
import type { ObjectName } from '../counters/counter-store.js';
import type { Dialect, Syntax } from '../dialect.js';

export function execute(
  runner: QueryRunner,
  sql: string,
  parameters: unknown[] = [],
): Promise<QueryResult> {
  return runner.query(sql, parameters, true);
}

export async function select<Row>(
  runner: QueryRunner,
  sql: string,
  parameters?: unknown[],
): Promise<Row[]> {
  const rows = (await execute(runner, sql, parameters)).records as object[];
  // Our aliases are in lower case, and some servers report them in capitals.
  if (!/[A-Z]/.test(Object.keys(rows[0] ?? {})[0] ?? '')) return rows as Row[];
  return rows.map(
    (row) =>
      Object.fromEntries(
        Object.entries(row).map(([name, value]) => [name.toLowerCase(), value]),
      ) as Row,
  );
}

const ROWS_PER_PAGE = 10_000;

/** The rows of a query that has an ORDER BY, some at a time. */
export async function* pagesOf<Row>(
  syntax: Syntax,
  runner: QueryRunner,
  sql: string,
  parameters?: unknown[],
): AsyncGenerator<Row[]> {
  for (let skipped = 0; ; skipped += ROWS_PER_PAGE) {
    const rows = await select<Row>(
      runner,
      sql + syntax.firstRows(ROWS_PER_PAGE, skipped),
      parameters,
    );
    yield rows;
    if (rows.length < ROWS_PER_PAGE) return;
  }
}

/** Whether `from`, with its conditions, has a row. */
export async function hasRow(
  syntax: Syntax,
  runner: QueryRunner,
  from: string,
  parameters?: unknown[],
): Promise<boolean> {
  return (
    (
      await select(
        runner,
        `SELECT 1 AS present${syntax.fromNothing} WHERE EXISTS (SELECT 1 FROM ${from})`,
        parameters,
      )
    ).length > 0
  );
}

/**
 * SQL that inserts a row unless its key, the first column, exists. Without `syntax.unlessPresent`, a
 * concurrent insert can still make it fail.
 */
export function insertIfAbsentSql(
  syntax: Syntax,
  table: string,
  row: Record<string, string>,
): string {
  const [[key, wanted]] = Object.entries(row) as [[string, string]];
  const [head, values] = [
    `INSERT INTO ${table} (${Object.keys(row).join(', ')})`,
    Object.values(row).join(', '),
  ];
  if (syntax.unlessPresent) return `${head} VALUES (${values}) ${syntax.unlessPresent(key)}`;
  return `${head} SELECT ${values}${syntax.fromNothing} WHERE NOT EXISTS (SELECT 1 FROM ${table} WHERE ${key} = ${wanted})`;
}

/** Runs `insertIfAbsentSql`. A duplicate key from a concurrent insert counts as success. */
export async function insertIfAbsent(
  { syntax, classify }: Pick<Dialect, 'syntax' | 'classify'>,
  runner: QueryRunner,
  table: string,
  row: Record<string, string>,
): Promise<void> {
  try {
    await execute(runner, insertIfAbsentSql(syntax, table, row));
  } catch (error) {
    if (classify(error) !== 'duplicate') throw error;
  }
}

export function likeSql(syntax: Syntax, expression: string, pattern: string): string {
  return `${expression} LIKE ${syntax.literal(syntax.likePattern?.(pattern) ?? pattern)} ESCAPE '!'`;
}

export async function runScript(runner: QueryRunner, statements: readonly string[]): Promise<void> {
  for (const statement of statements) await execute(runner, statement);
}

export function qualify(syntax: Syntax, { schema, name }: ObjectName): string {
  return schema === undefined
    ? syntax.quote(name)
    : `${syntax.quote(schema)}.${syntax.quote(name)}`;
}

export function tableOf(metadata: EntityMetadata): ObjectName {
  const { tablePath, tableName } = metadata;
  const schema = tablePath.slice(0, -tableName.length - 1) || undefined;
  return { schema, name: tableName, exact: true };
}

export function linearSql(syntax: Syntax, { multiply, add, divide }: Linear, x: string): string {
  const product = multiply === 1n ? x : `${x} * ${multiply}`;
  const sum = add < 0n ? `${product} - ${-add}` : `${product} + ${add}`;
  return divide === 1n ? sum : syntax.divide(sum, divide);
}

/** Collects a statement's parameters as its text is written. */
export class BoundValues {
  readonly values: unknown[] = [];

  constructor(private readonly syntax: Syntax) {}

  bind(value: unknown): string {
    // TypeORM's way to give SQL as a value.
    if (typeof value === 'function') return (value as () => string)();
    // SQLite binds a number as floating point, which a text column takes for "1.0".
    if (this.syntax.types.dynamic && Number.isFinite(value)) return String(value);
    return this.syntax.parameter(this.values.push(value));
  }
}

export function doubleQuoted(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

export function singleQuoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Flyway and Liquibase read placeholders and line ends even between quotes. */
export const UNFIT_FOR_SCRIPTS = /(\$(?=\{)|[\r\n])/;

/** A literal for servers without escapes: `UNFIT_FOR_SCRIPTS` characters are concatenated by their codes. */
export function joinedLiteral(
  text: string,
  quote: (piece: string) => string,
  fromCode: string,
  joiner: string,
): string {
  const pieces = text
    .split(UNFIT_FOR_SCRIPTS)
    .map((piece, index) =>
      index % 2 === 0 ? quote(piece) : `${fromCode}(${piece.charCodeAt(0)})`,
    );
  return pieces.length === 1 ? pieces[0]! : `(${pieces.join(` ${joiner} `)})`;
}

/** Reads server facts through the raw client, bypassing TypeORM's logger. Returns no rows on failure. */
export async function selectQuietly<Row>(
  runner: QueryRunner,
  sql: string,
  parameters: unknown[] = [],
): Promise<Row[]> {
  type Done = (error: unknown, result: Row[] & { rows?: Row[] }) => void;
  if (runner.isReleased) return [];
  const client = (await runner.connect()) as {
    query(sql: string, parameters: unknown[], done: Done): unknown;
  };
  // The client of a released runner already serves someone else.
  if (runner.isReleased) return [];
  return new Promise((resolve) => {
    const sent = client.query(sql, parameters, (error, result) =>
      resolve(error ? [] : (result.rows ?? result)),
    );
    // PGlite's driver calls back and rejects too.
    if (types.isPromise(sent)) sent.catch(() => resolve([]));
  });
}

/** Marks our own subscribers, which need no events for the statements that bypass TypeORM. */
export const WATCHES_ONLY = Symbol.for('nestjs-idgen.watches-only');

const madeForOneCall = new WeakSet<QueryRunner>();

/** Whether other callers may send statements on this runner: it is the application's own, or SQLite's only one. */
export function isShared(runner: QueryRunner): boolean {
  return !madeForOneCall.has(runner) || runner.connection.createQueryRunner() === runner;
}

/** Runs `work` on the manager's runner, or on one that is released afterwards. */
export async function withRunner<Result>(
  manager: EntityManager,
  work: (runner: QueryRunner) => Promise<Result>,
): Promise<Result> {
  const runner = manager.queryRunner ?? manager.connection.createQueryRunner();
  if (runner !== manager.queryRunner) madeForOneCall.add(runner);
  try {
    return await work(runner);
  } finally {
    if (runner !== manager.queryRunner) await runner.release();
  }
}
