import type { QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { CatalogObject } from '../../storage/dialect.js';
import { type CatalogRow, toCatalogObjects } from '../../storage/sql/catalog.js';
import { execute, select } from '../../storage/sql/statements.js';

const SCHEMA_LOCK = "CONCAT('nestjs-idgen.', MD5(DATABASE()))";
// The session's own time limit ends the wait sooner.
const LOCK_WAIT_SECONDS = 3600;

export async function findObjects(
  runner: QueryRunner,
  { schema, name }: ObjectName,
): Promise<CatalogObject[]> {
  const tables = await select<{ object_name: string; object_kind: string }>(
    runner,
    'SELECT TABLE_NAME AS object_name, TABLE_TYPE AS object_kind FROM information_schema.TABLES WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND LOWER(TABLE_NAME) = LOWER(?)',
    [schema ?? null, name],
  );
  const rows: CatalogRow[] = [];
  for (const table of tables) {
    const columns = await select<{ column_name: string }>(
      runner,
      'SELECT COLUMN_NAME AS column_name FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ?',
      [schema ?? null, table.object_name],
    );
    rows.push(
      { ...table, column_name: null },
      ...columns.map((column) => ({ ...table, ...column })),
    );
  }
  return toCatalogObjects(rows);
}

export async function withSchemaLock<Result>(
  runner: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  const [row] = await select<{ locked: unknown }>(
    runner,
    `SELECT GET_LOCK(${SCHEMA_LOCK}, ${LOCK_WAIT_SECONDS}) AS locked`,
  );
  if (Number(row?.locked) !== 1)
    throw new Error('another process holds the lock on creating counters');
  try {
    return await work();
  } finally {
    // If this fails the connection is gone, and the lock with it.
    await execute(runner, `DO RELEASE_LOCK(${SCHEMA_LOCK})`).catch(ignore);
  }
}
