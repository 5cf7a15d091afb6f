import type { QueryRunner } from 'typeorm';
import { IdGenError } from '../../common/errors.js';
import type { ObjectName, StoredColumn } from '../../storage/counters/counter-store.js';
import type { CatalogObject } from '../../storage/dialect.js';
import { type CatalogRow, toCatalogObjects } from '../../storage/sql/catalog.js';
import { type ColumnFacts, COMPUTED_COLUMN, unseenColumn } from '../../storage/sql/column-facts.js';
import { qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

/** The objects `o` in the schema `@0`. Without a schema: in the role's default schema, then in dbo. */
const IN_REACH = `sys.objects o
  JOIN sys.schemas s ON s.schema_id = o.schema_id AND s.name IN (COALESCE(@0, SCHEMA_NAME()), COALESCE(@0, 'dbo'))
  LEFT JOIN sys.synonyms y ON y.object_id = o.object_id`;
const NEAREST_FIRST = 'ORDER BY CASE WHEN s.name = SCHEMA_NAME() THEN 0 ELSE 1 END';

/** Refuses a name with a database: the catalog covers only one, and a missed table would look empty. */
function schemaOf({ schema, name }: ObjectName): string | null {
  if (!schema?.includes('.')) return schema ?? null;
  throw new IdGenError(
    'INVALID_CONFIGURATION',
    `${schema}.${name} names a database. Remove "database" from its entity, and give that database a data source of its own.`,
  );
}

export async function findObjects(runner: QueryRunner, name: ObjectName): Promise<CatalogObject[]> {
  const rows = await select<CatalogRow>(
    runner,
    `SELECT s.name AS schema_name, o.name AS object_name, c.name AS column_name, y.base_object_name AS stands_for,
            CASE o.type WHEN 'SO' THEN 'SEQUENCE' ELSE 'TABLE' END AS object_kind
       FROM ${IN_REACH} LEFT JOIN sys.columns c ON c.object_id = o.object_id
      WHERE o.type IN ('SO', 'U', 'V', 'SN') AND LOWER(o.name) = LOWER(@1) ${NEAREST_FIRST}`,
    [schemaOf(name), name.name],
  );
  return toCatalogObjects(rows.filter((row) => row.schema_name === rows[0]!.schema_name));
}

interface Reached {
  readonly table: ObjectName;
  /** The synonym's target, if the table was reached through a synonym. */
  readonly target?: string;
  /** The target is in another database, or the role has a grant only on the synonym. */
  readonly isUnseen?: boolean;
}

/** The table that a statement with this name writes to. */
export async function reachTable(
  runner: QueryRunner,
  table: ObjectName,
  target?: string,
): Promise<Reached | undefined> {
  const part = (position: number): string => `PARSENAME(y.base_object_name, ${position})`;
  const [row] = await select<
    Record<'schema_name' | 'base_name', string> &
      Record<'stands_for' | 'base_schema', string | null> & { is_remote: unknown }
  >(
    runner,
    `SELECT s.name AS schema_name, y.base_object_name AS stands_for, ${part(1)} AS base_name, ${part(2)} AS base_schema,
            CASE WHEN ${part(4)} IS NOT NULL OR ${part(3)} <> DB_NAME() THEN 1 ELSE 0 END AS is_remote
       FROM ${IN_REACH} WHERE o.name = @1 ${NEAREST_FIRST}`,
    [schemaOf(table), table.name],
  );
  if (!row) return undefined;
  if (row.stands_for === null) return { table: { ...table, schema: row.schema_name }, target };
  const base = { schema: row.base_schema ?? undefined, name: row.base_name };
  // The server does not follow a synonym of a synonym.
  const reached =
    Number(row.is_remote) || target ? undefined : await reachTable(runner, base, row.stands_for);
  return reached ?? { table, target: row.stands_for, isUnseen: true };
}

/** The predicates `p` that hide rows. Type 0 is FILTER; a BLOCK predicate only refuses writes. */
const ACTIVE_FILTERS = `sys.security_predicates p JOIN sys.security_policies e ON e.object_id = p.object_id
  WHERE p.predicate_type = 0 AND e.is_enabled = 1`;

type Flag =
  'is_identity' | 'is_computed' | 'is_nullable' | 'may_read' | 'may_alter' | 'sees_policies';

export async function inspectColumn(
  runner: QueryRunner,
  { table: mapped, name }: StoredColumn,
): Promise<ColumnFacts | undefined> {
  const reached = await reachTable(runner, mapped);
  if (!reached) return undefined;
  if (reached.isUnseen) return unseenColumn(reached.target!);
  const { table, target } = reached;
  const mayInDatabase = (permission: string): string =>
    `HAS_PERMS_BY_NAME(QUOTENAME(DB_NAME()), 'DATABASE', '${permission}')`;
  const [column] = await select<
    Record<Flag | 'policies' | 'row_count', unknown> & { type_name: string }
  >(
    runner,
    `SELECT TYPE_NAME(c.system_type_id) AS type_name, c.is_identity, c.is_computed, c.is_nullable,
            HAS_PERMS_BY_NAME(@3, 'OBJECT', 'SELECT', c.name, 'COLUMN') AS may_read,
            HAS_PERMS_BY_NAME(@3, 'OBJECT', 'ALTER') AS may_alter,
            ${mayInDatabase('VIEW DEFINITION')} + ${mayInDatabase('ALTER ANY SECURITY POLICY')} AS sees_policies,
            (SELECT COUNT(*) FROM ${ACTIVE_FILTERS} AND p.target_object_id = o.object_id) AS policies,
            (SELECT MAX(p."rows") FROM sys.partitions p WHERE p.object_id = o.object_id) AS row_count
       FROM sys.objects o JOIN sys.schemas s ON s.schema_id = o.schema_id JOIN sys.columns c ON c.object_id = o.object_id
      WHERE s.name = @0 AND o.name = @1 AND c.name = @2`,
    [table.schema, table.name, name, qualify(syntax, table)],
  );
  if (!column) return undefined;
  const has = (flag: Flag): boolean => !!Number(column[flag]);
  const obstacle = target
    ? `that cannot be relied on through a synonym. Map the entity to ${target}`
    : has('may_alter')
      ? undefined
      : `this role lacks ALTER on the table. Run GRANT ALTER ON ${qualify(syntax, table)} TO the role`;
  const identity = obstacle
    ? `it is an IDENTITY column, which takes our value only under SET IDENTITY_INSERT, and ${obstacle}, or use strategy: 'identity'.`
    : 'it is an IDENTITY column, which rejects our value. Map it with @PrimaryGeneratedColumn.';
  return {
    // Only the integers' ranges are taken from here, and tinyint has no sign.
    type: column.type_name.includes('int')
      ? column.type_name.replace('tinyint', 'tinyint unsigned')
      : '',
    mayRead: has('may_read'),
    isRequired: !has('is_nullable'),
    hidesRows: Number(column.policies) > 0,
    // Without these permissions the catalog shows no policies. A view has no row count.
    toSeePolicies:
      has('sees_policies') || Number(column.row_count ?? 1) === 0
        ? undefined
        : 'VIEW DEFINITION on the database',
    isAlwaysIdentity: has('is_identity') && !obstacle,
    rejects: has('is_computed') ? COMPUTED_COLUMN : has('is_identity') ? identity : undefined,
    ownCounter: has('is_identity') ? { reach: lastIdentitySql(table) } : undefined,
    triggers: [],
  };
}

export async function riskySettings(
  runner: QueryRunner,
  { locksRows }: { locksRows: boolean },
): Promise<string[]> {
  if (!locksRows) return [];
  const locking = await select(
    runner,
    'SELECT 1 AS present FROM sys.databases WHERE name = DB_NAME() AND is_read_committed_snapshot_on = 0',
  );
  return locking.map(
    () =>
      'Readers wait for locked rows in this database. The first use of a gapless series reads its table, so a transaction that has already written can deadlock there, and must then be retried. Run: ALTER DATABASE CURRENT SET READ_COMMITTED_SNAPSHOT ON',
  );
}

export function lastIdentitySql(table: ObjectName): string {
  return `(SELECT CAST(last_value AS bigint) FROM sys.identity_columns WHERE object_id = OBJECT_ID(${syntax.literal(qualify(syntax, table))}))`;
}
