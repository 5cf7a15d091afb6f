import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import type { Linear } from '../../common/integers.js';
import type { ObjectName } from '../counters/counter-store.js';
import type { Syntax } from '../dialect.js';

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
  return (await execute(runner, sql, parameters)).records as Row[];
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
  return divide === 1n ? sum : `(${sum}) ${syntax.integerDivision} ${divide}`;
}

/** Collects a statement's parameters as its text is written. */
export class BoundValues {
  readonly values: unknown[] = [];

  constructor(private readonly syntax: Syntax) {}

  bind(value: unknown): string {
    return this.syntax.parameter(this.values.push(value));
  }
}

export function doubleQuoted(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

export function singleQuoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
