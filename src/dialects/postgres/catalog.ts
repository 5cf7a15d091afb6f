import type { QueryRunner } from 'typeorm';
import {
  displayName,
  type ObjectName,
  type StoredColumn,
} from '../../storage/counters/counter-store.js';
import type { CatalogObject, ColumnMetadata, TenantView } from '../../storage/dialect.js';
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
import { execute, qualify, select, tableOf } from '../../storage/sql/statements.js';
import { selectAsJson } from './json-rows.js';
import { syntax } from './syntax.js';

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

export function counterNames(runner: QueryRunner, schema?: string): Promise<string[]> {
  return selectNames(
    runner,
    `SELECT c.relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE CASE WHEN $1::text IS NULL THEN pg_table_is_visible(c.oid) ELSE n.nspname IN ($1, lower($1)) END
        AND CASE c.relkind
              WHEN 'S' THEN NOT EXISTS (SELECT 1 FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype IN ('a', 'i'))
              WHEN 'r' THEN EXISTS (SELECT 1 FROM pg_attribute WHERE attrelid = c.oid AND lower(attname) IN (${COUNTER_COLUMNS}))
            END`,
    [schema ?? null],
  );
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

/** The table `oid` with its partitions and other descendants, as a WITH clause named family. */
function familyOf(oid: string): string {
  return `WITH RECURSIVE family (member) AS (SELECT ${oid}::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member)`;
}

/** Whether a policy may hide rows of a table from this role. An empty file has none to hide. */
function hidesRowsSql(oid: string): string {
  return `(row_security_active(${oid}) AND (${familyOf(oid)} SELECT sum(pg_relation_size(member)) > 0 FROM family))`;
}

/** For the column `a`: the sequence that its default is a plain nextval of, or that of its identity. */
export const DEFAULT_SEQUENCE = `CASE WHEN a.attidentity <> '' THEN
    (SELECT objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = a.attrelid AND refobjsubid = a.attnum AND deptype = 'i' AND classid = refclassid)
  ELSE (SELECT refobjid FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid AND refobjsubid = 0
    WHERE d.adrelid = a.attrelid AND d.adnum = a.attnum AND pg_get_expr(d.adbin, d.adrelid) ~ '^nextval[(]''([^'']|'''')*''::regclass[)]$') END`;

/** `DEFAULT_SEQUENCE`, or else the sequence that the column owns, which may have filled it earlier. */
const OWN_SEQUENCE = `COALESCE(${DEFAULT_SEQUENCE},
  (SELECT min(objid::bigint)::oid FROM pg_depend JOIN pg_sequence ON seqrelid = objid AND classid = refclassid
    WHERE refclassid = 'pg_class'::regclass AND refobjid = a.attrelid AND refobjsubid = a.attnum AND deptype = 'a'))`;

export async function viewTenant(
  runner: QueryRunner,
  schema: string | undefined,
  tables: readonly string[],
): Promise<TenantView> {
  const namespace = `(SELECT oid FROM pg_namespace WHERE nspname = ${syntax.literal(schema ?? '')}::name AND nspname::text = ${syntax.literal(schema ?? '')})`;
  const reached = tables.map((name) => `to_regclass(${syntax.literal(syntax.quote(name))})::oid`);
  const named = tables.map(
    (name) =>
      `(SELECT oid FROM pg_class WHERE relnamespace = ${namespace} AND relname = ${syntax.literal(name)}::name)`,
  );
  // Without tables, only the schema itself can change.
  const identityOf = (oids: string[]): string =>
    `(${(oids.length > 0 ? oids : [namespace]).map((oid) => `${oid}::text`).join(" || ' ' || ")})`;
  const areInHome = reached.map(
    (oid) => `(SELECT relnamespace FROM pg_class WHERE oid = ${oid}) = home.oid`,
  );
  const hasCounters =
    "EXISTS (SELECT 1 FROM pg_class WHERE relnamespace = home.oid AND relname IN ('idgen_ledger', 'idgen_series'))";
  const home = `(SELECT nspname FROM pg_namespace home WHERE ${areInHome.join(' AND ') || 'false'} AND (nspname = current_schema() OR ${hasCounters}))`;
  const [row] = await select<Record<'named' | 'reached' | 'home' | 'namespace', string | null>>(
    runner,
    `SELECT ${identityOf(named)} AS named, ${identityOf(reached)} AS reached, ${namespace}::text AS namespace, ${home} AS home`,
  );
  const identity = row!.reached ?? '';
  return {
    named: row!.named === null ? undefined : { identity: row!.named },
    hasSchema: row!.namespace !== null,
    reached: { identity, schema: row!.home ?? undefined },
    conditionForNoSchema: `${home} IS NULL`,
    conditionFor: (wanted) => `COALESCE(${identityOf(reached)}, '') = ${syntax.literal(wanted)}`,
  };
}

interface ColumnRow {
  type: string;
  may_read: boolean;
  required: boolean;
  hides_rows: boolean;
  has_policies: boolean;
  under_policy: boolean;
  own_sequence: string | null;
  default_sql: string | null;
  identity: string;
  computed: boolean;
  unlogged: boolean;
  triggers: string | null;
}

export async function inspectColumn(
  runner: QueryRunner,
  { table, name }: StoredColumn,
): Promise<ColumnFacts | undefined> {
  const target = qualify(syntax, table);
  const [row] = await selectAsJson<ColumnRow>(
    runner,
    `${familyOf('to_regclass($1)')}
     SELECT CASE t.typtype WHEN 'd' THEN format_type(t.typbasetype, t.typtypmod) ELSE format_type(a.atttypid, a.atttypmod) END AS type,
            has_column_privilege(a.attrelid, a.attnum, 'SELECT') AS may_read, a.attnotnull AS required, ${hidesRowsSql('a.attrelid')} AS hides_rows,
            (SELECT relrowsecurity FROM pg_class WHERE oid = a.attrelid) AS has_policies, row_security_active(a.attrelid) AS under_policy,
            (SELECT oid::regclass::text FROM pg_class WHERE oid = ${OWN_SEQUENCE} AND CASE WHEN relkind = 'S' THEN has_sequence_privilege(oid, 'USAGE, SELECT') END
                AND has_schema_privilege(relnamespace, 'USAGE')) AS own_sequence,
            COALESCE((SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum), t.typdefault) AS default_sql,
            a.attidentity::text AS identity, COALESCE(to_json(a) ->> 'attgenerated', '') <> '' AS computed,
            EXISTS (SELECT 1 FROM family JOIN pg_class c ON c.oid = member WHERE c.relpersistence <> 'p') AS unlogged,
            (SELECT json_agg(found)::text FROM (
               SELECT tgname AS name, concat(CASE WHEN tgtype & 4 > 0 THEN 'INSERT ' END, CASE WHEN tgtype & 16 > 0 THEN 'UPDATE' END) AS events,
                      CASE WHEN tgtype & 64 > 0 THEN 'INSTEAD' WHEN tgtype & 2 > 0 THEN 'BEFORE' ELSE 'AFTER' END AS timing,
                      concat(CASE WHEN tgqual IS NOT NULL THEN 'WHEN; ' END, prosrc) AS body
                 FROM family JOIN pg_trigger ON tgrelid = member JOIN pg_proc p ON p.oid = tgfoid WHERE NOT tgisinternal AND tgenabled IN ('O', 'A')
               UNION ALL
               SELECT rulename, 'INSERT', CASE WHEN is_instead THEN 'INSTEAD' ELSE 'AFTER' END, pg_get_ruledef(oid)
                 FROM pg_rewrite WHERE ev_class = a.attrelid AND ev_type = '3') found) AS triggers
       FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
      WHERE a.attrelid = to_regclass($1) AND a.attname = $2::text::name AND NOT a.attisdropped`,
    [target, name],
  );
  if (!row) return undefined;
  const alter = `ALTER TABLE ${target} ALTER COLUMN ${syntax.quote(name)}`;
  const always = `it is GENERATED ALWAYS AS IDENTITY, which rejects our value. Run: ${alter} SET GENERATED BY DEFAULT`;
  return {
    type: row.type,
    mayRead: row.may_read,
    isRequired: row.required,
    // A view's column is never required, and has its table's default.
    lacksDefault: row.required && row.default_sql === null && !row.identity,
    defaultSql: row.default_sql ?? undefined,
    defaultText: constantIn(row.default_sql),
    hidesRows: row.hides_rows,
    hasPolicies: row.has_policies,
    isAlwaysIdentity: row.identity === 'a',
    ownCounter:
      row.own_sequence === null
        ? undefined
        : {
            sequence: row.own_sequence,
            reach: `pg_sequence_last_value(to_regclass(${syntax.literal(row.own_sequence)}))`,
          },
    isUnderPolicy: row.under_policy,
    rejects: row.computed ? COMPUTED_COLUMN : row.identity === 'a' ? always : undefined,
    storage: row.unlogged
      ? {
          causeAndFix: `is unlogged, so a crash would empty it. Run: ALTER TABLE ${target} SET LOGGED`,
          isVolatile: true,
          isTransactional: true,
        }
      : undefined,
    triggers: JSON.parse(row.triggers ?? '[]') as Trigger[],
  };
}

export async function defaultOf(runner: QueryRunner, column: ColumnMetadata): Promise<string> {
  const [row] = await select<{ expression: string | null }>(
    runner,
    `SELECT COALESCE(pg_get_expr(adbin, adrelid), pg_get_expr(typdefaultbin, 0)) AS expression
       FROM pg_attribute JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
      WHERE attrelid = $1::regclass AND attname = $2`,
    [qualify(syntax, tableOf(column.entityMetadata)), column.databaseName],
  );
  return `(${row?.expression ?? 'NULL'})`;
}

/** SQL that stops a script if row-level security hides rows from its role, so the table looks empty. */
export function guardReading(table: ObjectName): string[] {
  const oid = `${syntax.literal(qualify(syntax, table))}::regclass`;
  const message = syntax.literal(
    `Row-level security hides rows of ${displayName(table)}, so its counter could start below them. Run this as a role that sees every row.`,
  );
  return [
    `DO ${syntax.literal(`BEGIN IF ${hidesRowsSql(oid)} THEN RAISE EXCEPTION USING MESSAGE = ${message}; END IF; END`)}`,
  ];
}

export async function enterSchema(runner: QueryRunner, schema: string): Promise<void> {
  await execute(
    runner,
    "SELECT set_config('search_path', quote_ident($1) || ', ' || current_setting('search_path'), true)",
    [schema],
  );
}

export function uniqueKeys(runner: QueryRunner, table: ObjectName): Promise<string[][]> {
  return selectIndexes(
    runner,
    `SELECT i.indexrelid::text AS index_name, a.attname::text AS column_name
       FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
      WHERE i.indrelid = to_regclass($1) AND i.indisunique AND i.indisvalid`,
    [qualify(syntax, table)],
  );
}
