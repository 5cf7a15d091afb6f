import type { QueryRunner } from 'typeorm';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { CatalogObject } from '../../storage/dialect.js';
import { type CatalogRow, toCatalogObjects } from '../../storage/sql/catalog.js';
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

/** Each statement that creates something checks for it too, and SQLite runs one at a time. */
export function withSchemaLock<Result>(
  _: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  return work();
}
