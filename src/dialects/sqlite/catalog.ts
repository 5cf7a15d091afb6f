import type { QueryRunner } from 'typeorm';
import type { ObjectName, StoredColumn } from '../../storage/counters/counter-store.js';
import type { CatalogObject } from '../../storage/dialect.js';
import {
  type CatalogRow,
  COUNTER_COLUMNS,
  selectIndexes,
  selectNames,
  toCatalogObjects,
} from '../../storage/sql/catalog.js';
import { type ColumnFacts, COMPUTED_COLUMN, constantIn } from '../../storage/sql/column-facts.js';
import { select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

export async function findObjects(
  runner: QueryRunner,
  { schema = 'main', name }: ObjectName,
): Promise<CatalogObject[]> {
  const rows = await select<CatalogRow>(
    runner,
    `SELECT t.name AS object_name, 'TABLE' AS object_kind, c.name AS column_name
         FROM ${syntax.quote(schema)}.sqlite_master t, pragma_table_info(t.name, ?) c
        WHERE t.type = 'table' AND lower(t.name) = lower(?)`,
    [schema, name],
  );
  return toCatalogObjects(rows);
}

export function counterNames(runner: QueryRunner, schema = 'main'): Promise<string[]> {
  return selectNames(
    runner,
    `SELECT t.name FROM ${syntax.quote(schema)}.sqlite_master t, pragma_table_info(t.name, ?) c
      WHERE t.type = 'table' AND t.rootpage > 0 AND lower(c.name) IN (${COUNTER_COLUMNS})`,
    [schema],
  );
}

/** No lock is needed: each creating statement checks for its object, and SQLite runs one at a time. */
export function withSchemaLock<Result>(
  _: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  return work();
}

export async function inspectColumn(
  runner: QueryRunner,
  { table: { schema = 'main', name: table }, name }: StoredColumn,
): Promise<ColumnFacts | undefined> {
  const [column] = await select<{
    hidden: unknown;
    required: unknown;
    fallback: string | null;
    counts: unknown;
    is_rowid: unknown;
    replaces: unknown;
  }>(
    runner,
    `SELECT hidden, "notnull" AS required, dflt_value AS fallback, pk AND (SELECT sql LIKE '%AUTOINCREMENT%' FROM ${syntax.quote(schema)}.sqlite_master WHERE type = 'table' AND lower(name) = lower(?)) AS counts,
            (SELECT sql LIKE '%ON CONFLICT%' FROM ${syntax.quote(schema)}.sqlite_master WHERE type = 'table' AND lower(name) = lower(?)) AS replaces,
            pk AND lower(type) = 'integer' AND (SELECT max(pk) FROM pragma_table_xinfo(?, ?)) = 1 AS is_rowid
       FROM pragma_table_xinfo(?, ?) WHERE lower(name) = lower(?)`,
    [table, table, table, schema, table, schema, name],
  );
  if (!column) return undefined;
  const triggers = await select<{ name: string; body: string }>(
    runner,
    `SELECT name, sql AS body FROM ${syntax.quote(schema)}.sqlite_master WHERE type = 'trigger' AND lower(tbl_name) = lower(?)`,
    [table],
  );
  return {
    // SQLite enforces no declared type except INTEGER PRIMARY KEY.
    type: Number(column.is_rowid) ? 'INTEGER PRIMARY KEY' : '',
    lacksDefault: !Number(column.is_rowid) && column.fallback === null,
    mayRead: true,
    hidesDuplicates: !!Number(column.replaces),
    isRequired: !!Number(column.required),
    defaultText: constantIn(column.fallback),
    ownCounter: Number(column.counts)
      ? {
          reach: `(SELECT seq FROM ${syntax.quote(schema)}.sqlite_sequence WHERE lower(name) = lower(${syntax.literal(table)}))`,
        }
      : undefined,
    rejects: Number(column.hidden) > 1 ? COMPUTED_COLUMN : undefined,
    triggers: triggers.map(({ name: trigger, body }) => {
      const [, instead, event = ''] =
        /\s(INSTEAD\s+OF\s+)?(INSERT|UPDATE|DELETE)\s+O[NF]\s/i.exec(body) ?? [];
      return {
        name: trigger,
        events: event.toUpperCase(),
        timing: instead ? 'INSTEAD' : 'AFTER',
        body: body.replace(/IF\s+NOT\s+EXISTS/i, ''),
      };
    }),
  };
}

export function uniqueKeys(
  runner: QueryRunner,
  { schema = 'main', name }: ObjectName,
): Promise<string[][]> {
  // An integer primary key has no index of its own.
  return selectIndexes(
    runner,
    `SELECT i.name AS index_name, c.name AS column_name FROM pragma_index_list(?, ?) i, pragma_index_info(i.name, ?) c WHERE i."unique" AND c.name IS NOT NULL
      UNION ALL SELECT '', name FROM pragma_table_info(?, ?) WHERE pk`,
    [name, schema, schema, name, schema],
  );
}
