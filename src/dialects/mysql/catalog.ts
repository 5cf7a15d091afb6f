import { createHash } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import type {
  ObjectName,
  StoredColumn,
  WeakStorage,
} from '../../storage/counters/counter-store.js';
import type { CatalogObject, ColumnMetadata } from '../../storage/dialect.js';
import {
  type CatalogRow,
  COUNTER_COLUMNS,
  selectIndexes,
  selectNames,
  toCatalogObjects,
} from '../../storage/sql/catalog.js';
import {
  type ColumnFacts,
  COMPUTED_COLUMN,
  constantIn,
  type Trigger,
} from '../../storage/sql/column-facts.js';
import { execute, qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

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

export function counterNames(runner: QueryRunner, schema?: string): Promise<string[]> {
  // A sequence of MariaDB's is a table too.
  return selectNames(
    runner,
    `SELECT TABLE_NAME AS name FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND LOWER(COLUMN_NAME) IN (${COUNTER_COLUMNS}, 'next_not_cached_value')`,
    [schema ?? null],
  );
}

export async function withSchemaLock<Result>(
  runner: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  const [home] = await select<{ name: string | null }>(runner, 'SELECT DATABASE() AS name');
  // A lock's name has at most 64 characters, and MySQL 9 has no MD5 of its own.
  const lock = `nestjs-idgen.${createHash('md5')
    .update(home!.name ?? '')
    .digest('hex')}`;
  const [row] = await select<{ locked: unknown }>(
    runner,
    `SELECT GET_LOCK(?, ${LOCK_WAIT_SECONDS}) AS locked`,
    [lock],
  );
  if (Number(row?.locked) !== 1)
    throw new Error('another process holds the lock on creating counters');
  try {
    return await work();
  } finally {
    // If this fails the connection is gone, and the lock with it.
    await execute(runner, 'DO RELEASE_LOCK(?)', [lock]).catch(ignore);
  }
}

export async function inspectColumn(
  runner: QueryRunner,
  { table, name }: StoredColumn,
): Promise<ColumnFacts | undefined> {
  const at = [table.schema ?? null, table.name];
  const [column] = await select<
    Record<'type' | 'extra' | 'privileges' | 'nullable' | 'fallback', string>
  >(
    runner,
    "SELECT CAST(COLUMN_TYPE AS CHAR) AS type, EXTRA AS extra, PRIVILEGES AS privileges, IS_NULLABLE AS nullable, CAST(COALESCE(NULLIF(COLUMN_DEFAULT, 'NULL'), '') AS CHAR) AS fallback FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND COLUMN_NAME = ?",
    [...at, name],
  );
  if (!column) return undefined;
  return {
    type: column.type,
    mayRead: column.privileges.includes('select'),
    isRequired: column.nullable === 'NO',
    lacksDefault: !column.fallback && !column.extra.includes('auto_increment'),
    // MariaDB quotes a text, and MySQL does not.
    defaultText: constantIn(column.fallback) ?? column.fallback,
    rejects: /(STORED|VIRTUAL) GENERATED/.test(column.extra) ? COMPUTED_COLUMN : undefined,
    ownCounter: column.extra.includes('auto_increment')
      ? {
          reach: `(SELECT CAST(AUTO_INCREMENT AS SIGNED) - 1 FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${table.schema ? syntax.literal(table.schema) : 'DATABASE()'} AND TABLE_NAME = ${syntax.literal(table.name)})`,
        }
      : undefined,
    storage: await weakStorageOf(runner, table),
    triggers: await select<Trigger>(
      runner,
      "SELECT TRIGGER_NAME AS name, EVENT_MANIPULATION AS events, ACTION_TIMING AS timing, COALESCE(ACTION_STATEMENT, '') AS `body` FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = COALESCE(?, DATABASE()) AND EVENT_OBJECT_TABLE = ?",
      at,
    ),
  };
}

export async function weakStorageOf(
  runner: QueryRunner,
  table: ObjectName,
): Promise<WeakStorage | undefined> {
  const [{ engine } = {}] = await select<{ engine?: string }>(
    runner,
    "SELECT t.ENGINE AS engine FROM information_schema.TABLES t JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND e.TRANSACTIONS <> 'YES'",
    [table.schema ?? null, table.name],
  );
  if (!engine) return undefined;
  const isVolatile = /MEMORY|BLACKHOLE/i.test(engine);
  const effect = isVolatile
    ? 'which a restart empties'
    : 'which has no transactions and may lose writes in a crash';
  return {
    isVolatile,
    isTransactional: false,
    causeAndFix: `uses ${engine}, ${effect}. Run: ALTER TABLE ${qualify(syntax, table)} ENGINE=InnoDB`,
  };
}

export function defaultOf(_: QueryRunner, column: ColumnMetadata): string {
  return `DEFAULT(${syntax.quote(column.databaseName)})`;
}

export async function riskySettings(
  runner: QueryRunner,
  { identity }: { identity: boolean },
): Promise<string[]> {
  const [server] = await select<Record<'mode' | 'step' | 'commits', string>>(
    runner,
    'SELECT @@sql_mode AS mode, @@auto_increment_increment AS step, @@autocommit AS commits',
  );
  const { mode, step, commits } = server!;
  return [
    mode.includes('NO_BACKSLASH_ESCAPES') &&
      'sql_mode has NO_BACKSLASH_ESCAPES, under which the driver garbles text with quotes, and lets it run as SQL. Remove that mode.',
    !Number(commits) &&
      'autocommit is off, so a write outside a transaction is never committed, though its object gets an id. Turn it on.',
    identity &&
      Number(step) > 1 &&
      `auto_increment_increment is ${step}, but TypeORM counts the IDENTITY ids of one insert() by 1. Use save(), or SEQUENCE.`,
  ].filter((warning) => warning !== false);
}

export function uniqueKeys(runner: QueryRunner, { schema, name }: ObjectName): Promise<string[][]> {
  return selectIndexes(
    runner,
    'SELECT INDEX_NAME AS index_name, COLUMN_NAME AS column_name FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND NON_UNIQUE = 0 AND COLUMN_NAME IS NOT NULL',
    [schema ?? null, name],
  );
}
