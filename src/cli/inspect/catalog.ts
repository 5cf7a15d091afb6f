import { dialectOf } from '../../dialects/index.js';
import type { DataSource } from 'typeorm';
import { invalidArgument } from '../../common/errors.js';
import { groupBy } from '../../common/collections.js';
import { type Family, familyOf } from './drivers.js';

export interface Column {
  readonly table: string;
  readonly name: string;
  /** In lower case, with its length and sign: `bigint(20) unsigned`. */
  readonly type: string;
  readonly isKey: boolean;
  readonly isAuto: boolean;
  /** The table that its foreign key refers to. */
  readonly parent?: string;
  /** The sequence behind its default, if that is in the same schema. */
  readonly sequence?: string;
  /** Row-level security may hide the highest id from this role. */
  readonly hidesRows: boolean;
}

/** One schema's tables and sequences, and the means to read them. */
export interface Catalog {
  readonly family: Family;
  readonly tables: ReadonlyMap<string, Column[]>;
  readonly sequences: readonly string[];
  quote(name: string): string;
  path(name: string): string;
  text(expression: string): string;
  /** SQL for one text: the sequence's next value, step, start, cache size and whether it was ever used. */
  sequenceSql(name: string): string;
  query<Row>(sql: string): Promise<Row[]>;
}

interface Statements {
  readonly home: string;
  /** This and the following statements take the schema's name as their parameter. */
  readonly exists: string;
  readonly columns: string;
  readonly parents?: string;
  readonly sequences?: string;
}

const STATEMENTS: Record<Family, Statements> = {
  PostgreSQL: {
    home: 'SELECT current_schema() AS name',
    exists: 'SELECT 1 FROM pg_namespace WHERE nspname = $1',
    columns: `SELECT t.relname AS owner, a.attname AS name,
        CASE WHEN y.typtype = 'd' THEN format_type(y.typbasetype, y.typtypmod) ELSE format_type(a.atttypid, a.atttypmod) END AS type,
        EXISTS (SELECT 1 FROM pg_constraint WHERE conrelid = t.oid AND contype = 'p' AND a.attnum = ANY (conkey)) AS is_key,
        a.attidentity <> '' OR pg_get_expr(d.adbin, d.adrelid) LIKE 'nextval(%' AS is_auto,
        (SELECT min(confrelid::regclass::text) FROM pg_constraint WHERE conrelid = t.oid AND contype = 'f' AND conkey = ARRAY[a.attnum]) AS parent,
        (SELECT min(relname::text) FROM pg_class WHERE relkind = 'S' AND relnamespace = n.oid AND oid = ANY (ARRAY(
          SELECT refobjid FROM pg_depend WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid
          UNION ALL SELECT objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = t.oid AND refobjsubid = a.attnum AND deptype = 'i'))) AS sequence,
        row_security_active(t.oid) AS hides_rows
      FROM pg_class t JOIN pg_namespace n ON n.oid = t.relnamespace
      JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
      JOIN pg_type y ON y.oid = a.atttypid
      LEFT JOIN pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum
      WHERE n.nspname = $1 AND t.relkind IN ('r', 'p') AND NOT t.relispartition ORDER BY 1`,
    sequences: `SELECT relname AS name FROM pg_class s JOIN pg_namespace n ON n.oid = s.relnamespace WHERE nspname = $1 AND relkind = 'S' ORDER BY 1`,
  },
  // Joins between MySQL's `information_schema` views are slow, so each view is read separately.
  MySQL: {
    home: 'SELECT DATABASE() AS name',
    exists: 'SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = ?',
    columns: `SELECT TABLE_NAME AS owner, COLUMN_NAME AS name, COLUMN_TYPE AS type, COLUMN_KEY = 'PRI' AS is_key, EXTRA LIKE '%auto_increment%' AS is_auto
      FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = ? ORDER BY 1`,
    parents: `SELECT TABLE_NAME AS owner, COLUMN_NAME AS name, REFERENCED_TABLE_NAME AS parent
      FROM information_schema.KEY_COLUMN_USAGE WHERE TABLE_SCHEMA = ? AND REFERENCED_TABLE_NAME IS NOT NULL`,
    sequences: `SELECT TABLE_NAME AS name, TABLE_TYPE = 'VIEW' AS is_view FROM information_schema.TABLES WHERE TABLE_SCHEMA = ? AND TABLE_TYPE IN ('SEQUENCE', 'VIEW') ORDER BY 1`,
  },
  SQLite: {
    home: "SELECT 'main' AS name",
    exists: "SELECT 1 WHERE ? = 'main'",
    columns: `SELECT t.name AS owner, c.name, c.type, c.pk > 0 AS is_key,
        c.pk > 0 AND NOT EXISTS (SELECT 1 FROM pragma_index_list(t.name) WHERE origin = 'pk') AS is_auto,
        (SELECT min("table") FROM pragma_foreign_key_list(t.name) WHERE "from" = c.name) AS parent
      FROM sqlite_master t, pragma_table_info(t.name, ?) c WHERE t.type = 'table' AND t.rootpage > 0 AND t.name NOT GLOB 'sqlite_*' ORDER BY 1`,
  },
};

type CatalogRow = Record<'owner' | 'name' | 'type', string> &
  Partial<Record<'parent' | 'sequence', string | null>> &
  Partial<Record<'is_key' | 'is_auto' | 'is_view' | 'hides_rows', unknown>>;

export async function readCatalog(dataSource: DataSource, wanted?: string): Promise<Catalog> {
  const family = familyOf(dataSource);
  const statements = STATEMENTS[family];
  const query = <Row>(sql: string, values?: string[]): Promise<Row[]> =>
    dataSource.query<Row[]>(sql, values);
  const schema =
    wanted ??
    (dataSource.options as { schema?: string }).schema ??
    (await query<{ name: string | null }>(statements.home))[0]?.name;
  if (!schema || (await query(statements.exists, [schema])).length === 0)
    throw invalidArgument(
      `There is no schema ${schema ?? 'to start from'}. Name one that this role can see with --schema.`,
    );
  const read = async (sql?: string): Promise<CatalogRow[]> => (sql ? query(sql, [schema]) : []);
  const isSet = (flag: unknown): boolean => Number(flag) === 1;

  const others = await read(statements.sequences);
  const notTables = new Set(others.map(({ name }) => name));
  const parents = groupBy(await read(statements.parents), ({ owner }) => owner);
  const columns = (await read(statements.columns))
    .filter(({ owner }) => !notTables.has(owner))
    .map((row): Column => ({
      table: row.owner,
      name: row.name,
      type: row.type.toLowerCase(),
      isKey: isSet(row.is_key),
      isAuto: isSet(row.is_auto),
      parent:
        row.parent ??
        parents.get(row.owner)?.find(({ name }) => name === row.name)?.parent ??
        undefined,
      sequence: row.sequence ?? undefined,
      hidesRows: isSet(row.hides_rows),
    }));

  const { syntax } = dialectOf(dataSource)!;
  const path = (name: string): string => `${syntax.quote(schema)}.${syntax.quote(name)}`;
  return {
    family,
    tables: groupBy(columns, ({ table }) => table),
    sequences: others.filter((row) => !isSet(row.is_view)).map(({ name }) => name),
    quote: (name) => syntax.quote(name),
    path,
    text: (expression) => `CAST(${expression} AS ${family === 'MySQL' ? 'CHAR' : 'text'})`,
    sequenceSql: (name) =>
      family === 'MySQL'
        ? `SELECT CONCAT_WS(' ', next_not_cached_value, increment, start_value, cache_size, next_not_cached_value <> start_value) AS value FROM ${path(name)}`
        : `SELECT concat_ws(' ', last_value::numeric + seqincrement * is_called::int, seqincrement, seqstart, seqcache, is_called::int) AS value
           FROM ${path(name)} s JOIN pg_sequence ON seqrelid = s.tableoid`,
    query,
  };
}
