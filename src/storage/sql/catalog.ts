import type { QueryRunner } from 'typeorm';
import { groupBy } from '../../common/collections.js';
import { displayName, type ObjectName } from '../counters/counter-store.js';
import type { CatalogObject, Dialect, Syntax } from '../dialect.js';
import { select } from './statements.js';

export interface Located {
  /** The name as the database spells it, or as we would create it. */
  readonly name: ObjectName;
  readonly found?: CatalogObject;
  readonly ambiguity?: string;
}

/**
 * Java writes names without quotes and TypeORM with them, so one name has several spellings.
 * Creating a second spelling would give two counters for one table.
 */
export async function locate(
  dialect: Pick<Dialect, 'findObjects' | 'syntax'>,
  runner: QueryRunner,
  wanted: ObjectName,
): Promise<Located> {
  const objects = await dialect.findObjects(runner, wanted);
  const [found, twin] = wanted.exact ? objects.filter(({ name }) => name === wanted.name) : objects;
  if (!found) return { name: spelledForCreation(dialect.syntax, wanted) };
  const name = { schema: wanted.schema && (found.schema ?? wanted.schema), name: found.name };
  if (found.standsFor)
    return {
      name,
      found,
      ambiguity: `${displayName(wanted)} is a synonym of ${found.standsFor}, whose settings cannot be checked through it. Give the generator that object's own schema and name.`,
    };
  if (!twin) return { name, found };
  return {
    name,
    found,
    ambiguity: `${displayName(wanted)} could mean "${found.name}" or "${twin.name}". Write the one that every writer uses in double quotes, as '"${found.name}"'.`,
  };
}

function spelledForCreation(syntax: Syntax, wanted: ObjectName): ObjectName {
  return wanted.exact ? wanted : { ...wanted, name: syntax.fold(wanted.name) };
}

export interface CatalogRow {
  schema_name?: string;
  object_name: string;
  object_kind: string;
  column_name: string | null;
  stands_for?: string | null;
}

export function toCatalogObjects(rows: readonly CatalogRow[]): CatalogObject[] {
  return [...groupBy(rows, (row) => row.object_name)].map(([name, columns]) => ({
    schema: columns[0]?.schema_name,
    name,
    isSequence: columns[0]?.object_kind === 'SEQUENCE',
    standsFor: columns[0]?.stands_for ?? undefined,
    columns: columns.flatMap((column) => column.column_name ?? []),
  }));
}

/** Runs a query that gives `index_name` and `column_name`, and lists the columns of each index. */
export async function selectIndexes(
  runner: QueryRunner,
  sql: string,
  parameters: unknown[],
): Promise<string[][]> {
  const rows = await select<Record<'index_name' | 'column_name', string>>(runner, sql, parameters);
  return Array.from(groupBy(rows, (row) => row.index_name).values(), (parts) =>
    parts.map((row) => row.column_name),
  );
}

/** What Hibernate and EclipseLink call the value in a counter table, as a list in SQL. */
export const COUNTER_COLUMNS = "'next_val', 'sequence_next_hi_value', 'seq_count'";

export async function selectNames(
  runner: QueryRunner,
  sql: string,
  parameters: unknown[],
): Promise<string[]> {
  return (await select<{ name: string }>(runner, sql, parameters)).map(({ name }) => name);
}
