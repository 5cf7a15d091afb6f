import type { QueryRunner } from 'typeorm';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { CatalogObject } from '../../storage/dialect.js';
import { type CatalogRow, toCatalogObjects } from '../../storage/sql/catalog.js';
import { execute, select } from '../../storage/sql/statements.js';

// Any fixed number would do; this one is "idgen" in ASCII.
const SCHEMA_LOCK = 0x696467656e;

export async function findObjects(
  runner: QueryRunner,
  { schema, name }: ObjectName,
): Promise<CatalogObject[]> {
  const rows = await select<CatalogRow>(
    runner,
    `SELECT n.nspname AS schema_name, c.relname AS object_name, a.attname AS column_name,
            CASE c.relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END AS object_kind
       FROM pg_class c
       JOIN pg_namespace n ON n.oid = c.relnamespace
       LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
      WHERE lower(c.relname) = lower($2::text::name) AND c.relkind IN ('S', 'r', 'p', 'v', 'f')
        AND CASE WHEN $1::text IS NULL THEN pg_table_is_visible(c.oid)
                 ELSE n.nspname = (SELECT nspname FROM pg_namespace WHERE nspname IN ($1, lower($1))
                                    ORDER BY nspname = $1 DESC LIMIT 1) END
      ORDER BY c.relname, a.attnum`,
    [schema ?? null, name],
  );
  return toCatalogObjects(rows);
}

/** The lock ends with a transaction, so it also works through a transaction pooler. */
export async function withSchemaLock<Result>(
  runner: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  return runner.manager.transaction('READ COMMITTED', async () => {
    await execute(runner, `SELECT pg_advisory_xact_lock(${SCHEMA_LOCK})`);
    return work();
  });
}
