import type { QueryRunner } from 'typeorm';
import { IdGenError } from '../../common/errors.js';
import type { ObjectName, StoredColumn } from '../../storage/counters/counter-store.js';
import type { CatalogObject } from '../../storage/dialect.js';
import { type CatalogRow, toCatalogObjects } from '../../storage/sql/catalog.js';
import { type ColumnFacts, COMPUTED_COLUMN } from '../../storage/sql/column-facts.js';
import { qualify, select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

/** Joins the object `o` to its schema, and picks that by the first parameter. */
export const IN_SCHEMA =
  'JOIN sys.schemas s ON s.schema_id = o.schema_id AND s.name = COALESCE(@0, SCHEMA_NAME())';

/** The catalog shows one database, and a table that it misses would pass for an empty one. */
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
    `SELECT s.name AS schema_name, o.name AS object_name, c.name AS column_name,
            CASE o.type WHEN 'SO' THEN 'SEQUENCE' ELSE 'TABLE' END AS object_kind
       FROM sys.objects o ${IN_SCHEMA} LEFT JOIN sys.columns c ON c.object_id = o.object_id
      WHERE o.type IN ('SO', 'U', 'V') AND LOWER(o.name) = LOWER(@1)`,
    [schemaOf(name), name.name],
  );
  return toCatalogObjects(rows);
}

export async function inspectColumn(
  runner: QueryRunner,
  { table, name }: StoredColumn,
): Promise<ColumnFacts | undefined> {
  const target = qualify(syntax, table);
  const [column] = await select<
    Record<'is_identity' | 'is_computed' | 'may_read' | 'policies', unknown> & { type_name: string }
  >(
    runner,
    `SELECT TYPE_NAME(c.system_type_id) AS type_name, c.is_identity, c.is_computed,
            HAS_PERMS_BY_NAME(@3, 'OBJECT', 'SELECT', c.name, 'COLUMN') AS may_read,
            (SELECT COUNT(*) FROM sys.security_predicates p WHERE p.target_object_id = o.object_id) AS policies
       FROM sys.objects o ${IN_SCHEMA} JOIN sys.columns c ON c.object_id = o.object_id
      WHERE o.name = @1 AND c.name = @2`,
    [schemaOf(table), table.name, name, target],
  );
  if (!column) return undefined;
  const isIdentity = !!Number(column.is_identity);
  return {
    // Only the integers' ranges are taken from here, and tinyint has no sign.
    type: column.type_name.includes('int')
      ? column.type_name.replace('tinyint', 'tinyint unsigned')
      : '',
    mayRead: !!Number(column.may_read),
    hidesRows: Number(column.policies) > 0,
    isAlwaysIdentity: isIdentity,
    rejects: Number(column.is_computed)
      ? COMPUTED_COLUMN
      : isIdentity
        ? 'it is an IDENTITY column, which rejects our value. Map it with @PrimaryGeneratedColumn.'
        : undefined,
    ownCounter: isIdentity ? { reach: lastIdentitySql(table) } : undefined,
    triggers: [],
  };
}

export function lastIdentitySql(table: ObjectName): string {
  return `(SELECT CAST(last_value AS bigint) FROM sys.identity_columns WHERE object_id = OBJECT_ID(${syntax.literal(qualify(syntax, table))}))`;
}
