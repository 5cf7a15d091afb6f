import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import type { Stride } from '../common/integers.js';
import type {
  CounterStore,
  ObjectName,
  RowLocation,
  StoredColumn,
} from './counters/counter-store.js';
import type { BulkWriter, WriteStyle } from './rows/row-writer.js';
import type { Session, SessionLimits } from './sessions/session.js';
import type { ColumnFacts } from './sql/column-facts.js';

export type ColumnMetadata = EntityMetadata['columns'][number];

/** All that differs between databases. A new database is one more folder that implements it. */
export interface Dialect {
  /** TypeORM's `type` of each driver that it serves. */
  readonly drivers: readonly string[];
  readonly syntax: Syntax;
  /** The vendor's name, where no test has run on its server. */
  readonly preview?: string;
  /** Opens the way to the database that does not share the fate of callers' transactions. */
  openSession(dataSource: DataSource, limits: SessionLimits): Session;
  /** Whether a request to the data source's own pool would wait. Absent where the pool limits that itself. */
  isPoolFull?(dataSource: DataSource): boolean;
  classify(error: unknown): Fault | undefined;
  /** Whether a duplicate key error is about this column, which was given one of `values`. */
  isDuplicateOf(error: unknown, column: ColumnMetadata, values: () => unknown[]): boolean;
  /** Absent where the column does not exist. Reads only the catalog, so no privilege can fail it. */
  inspectColumn(runner: QueryRunner, column: StoredColumn): Promise<ColumnFacts | undefined>;
  /** The columns of each unique index of a table. Absent on the previews. */
  uniqueKeys?(runner: QueryRunner, table: ObjectName): Promise<string[][]>;
  /** Fails a script that cannot see every row of the table. Absent where nothing hides rows. */
  guardReading?(table: ObjectName): string[];
  /** The SQL of what an INSERT stores in a column that it is given no value for. Default: the entity's. */
  defaultOf?(runner: QueryRunner, column: ColumnMetadata): string | Promise<string>;
  /** The tables and sequences that have this name, in any letter case. */
  findObjects(runner: QueryRunner, name: ObjectName): Promise<CatalogObject[]>;
  /** The sequences that belong to no column, and the tables that look like counters. Absent on the previews. */
  counterNames?(runner: QueryRunner, schema?: string): Promise<string[]>;
  /** Settings of the server under which a write can go wrong, each with its fix. */
  riskySettings?(
    runner: QueryRunner,
    uses: { identity: boolean; locksRows: boolean },
  ): Promise<string[]>;
  /**
   * Runs `work` while no other process changes counters' definitions. Without it, each counter
   * is made in one statement, and whoever comes second looks again.
   */
  withSchemaLock?<Result>(runner: QueryRunner, work: () => Promise<Result>): Promise<Result>;
  /** Absent where the database has no sequences. Without `increment`, any is accepted. */
  sequence?(name: ObjectName, increment?: bigint): CounterStore;
  /** What Java libraries do where they leave the choice to the database. */
  readonly native: { readonly auto: 'sequence' | 'identity'; readonly sequence?: 'identity' };
  /** The sequence behind a serial or identity column. Absent where no counter can be shared. */
  ownSequence?(column: StoredColumn): CounterStore;
  /** Elsewhere: sets the next auto-increment value. The server keeps it above the rows. */
  setAutoIncrement?(runner: QueryRunner, column: StoredColumn, position: bigint): Promise<void>;
  /** How auto-increment behaves on this connection. Absent where no setting changes that. */
  autoIncrementRules?(runner: QueryRunner): Promise<AutoIncrementRules>;
  /**
   * Present where an upsert meets a row by any unique key, not only the one that it names. Gives
   * the assignment that fails the statement when it meets one by this column.
   */
  failOnMatch?(column: string): string;
  /** There: the primary keys for which the statement that gave `raw` has just ignored a row. */
  ignoredKeys?(runner: QueryRunner, raw: unknown): Promise<string[]>;
  /** What this connection sees of a tenant's schema and tables. Absent where calls cannot each have their own. */
  viewTenant?(
    runner: QueryRunner,
    schema: string | undefined,
    tables: readonly string[],
  ): Promise<TenantView>;
  /** Puts a schema at the front of the search path, until the transaction ends. */
  enterSchema?(runner: QueryRunner, schema: string): Promise<void>;
  /**
   * Adds to the counter rows that match, in one statement, and returns their new values. Absent
   * where that takes two.
   */
  addToRow?(runner: QueryRunner, row: RowLocation, amount: bigint): Promise<bigint[]>;
  /**
   * The same for series, whose rows it makes if need be and locks in their order. Gives each one's
   * last number by its key, or nothing unless `condition` holds. Absent where that could deadlock.
   */
  addToSeries?(
    runner: QueryRunner,
    table: ObjectName,
    rows: readonly SeriesRow[],
    condition?: string,
  ): Promise<Map<string, bigint> | undefined>;
  /** The same for rows that exist, in a `table` that is quoted. Gives nothing where this server needs two statements. */
  addToExistingSeries?(
    runner: QueryRunner,
    table: string,
    rows: readonly SeriesRow[],
  ): Promise<Map<string, bigint> | undefined>;
  /** Whether a plain SELECT opens a snapshot that fails the transaction's later locks on rows which have changed since. */
  isolatesSnapshots?(runner: QueryRunner): Promise<boolean>;
  /** The isolation level at which a scan locks no gaps. Absent where none does, or the server forbids that level. */
  withoutGapLocks?(runner: QueryRunner): Promise<'READ COMMITTED' | undefined>;
  /** What must come before a statement for it to lock a row that has changed since the snapshot. */
  pastSnapshot?(runner: QueryRunner): Promise<string>;
  /** Inserts rows in few statements. A cell that is `undefined` takes the column's default. */
  bulkWriter(
    runner: QueryRunner,
    table: EntityMetadata,
    columns: ColumnMetadata[],
    style?: WriteStyle,
  ): Promise<BulkWriter>;
  /** Its values need TypeORM's own typed parameters, and come back for one row at a time. */
  readonly insertsThroughTypeOrm?: boolean;
  /** Present where an INSERT returns its rows in any order. The most that one statement takes. */
  readonly unorderedOutput?: { readonly maxParameters: number; readonly maxRows: number };
  /** An UPDATE can return the rows that it stored, and a result without them is an empty list too. */
  readonly updateReturns?: boolean;
  /** A rollback returns auto-increment ids, so that another row may get them. */
  readonly rollsBackIdentity?: boolean;
  /** TypeORM may report the last row's auto-increment id for every row of an INSERT, as it does on sql.js. */
  readonly repeatsInsertId?: boolean;
  /** A plain SELECT may wait for the rows that other transactions have locked. */
  readonly readersWait?: boolean;
  /** TypeORM commits through the driver, so no query subscriber hears of it. */
  readonly commitIsNoQuery?: boolean;
  /** Whether the server rolls the whole transaction back on this error, so that later statements commit by themselves. */
  endsTransaction?(error: unknown, query: string): boolean;
  /** Whether committing now would roll back instead. */
  isAborted?(runner: QueryRunner): Promise<boolean>;
}

export interface Syntax {
  quote(identifier: string): string;
  /** For scripts, which cannot bind values. */
  literal(text: string): string;
  /** The placeholder of the parameter at this position, from 1. */
  parameter(position: number): string;
  /** The name that the database gives to an object written without quotes. */
  fold(identifier: string): string;
  /** Whether an object can be called `name`, beside the table whose name it starts with. */
  fitsBeside(name: string, table: string): boolean;
  asText(expression: string): string;
  /** For grouping, which no collation may merge two texts in. */
  asBytes(expression: string): string;
  /** A row's key as text of hex digits, which can be sent back exactly, whatever its types. Absent on the previews. */
  keyAsHex?(columns: readonly string[]): string;
  asInteger(expression: string): string;
  isDigits(expression: string): string;
  /** Absent where the server converts only the values that a WHERE clause has let through. */
  digitsAsInteger?(expression: string): string;
  /** Absent where only `%` and `_` mean something in a LIKE pattern. The escape is `!`. */
  likePattern?(pattern: string): string;
  /** Absent where selecting a column by its name always gives what TypeORM reads. */
  readColumn?(column: ColumnMetadata): string;
  readonly characterLength: string;
  readonly substring: string;
  greatest(...expressions: string[]): string;
  /** Rounds down. Neither side is negative. */
  divide(dividend: string, divisor: bigint): string;
  /** What follows a SELECT list that has a WHERE clause and no table. */
  readonly fromNothing: string;
  /** `columns` has the types of PostgreSQL. Harmless where the table exists, if the server allows. */
  createTable(table: string, columns: string): string;
  /** Follows ORDER BY. */
  firstRows(count: number, skipped?: number): string;
  /** Ends a SELECT so that it locks its rows, and sees them as they are now. Absent where only an UPDATE does. */
  readonly forUpdate?: string;
  /**
   * Locks all rows of `from`, which is a table and its WHERE clause, in the order of `keys`, and selects
   * `list` of those that meet `filter`. Absent where a locking SELECT locks every row that it scans.
   */
  lockInOrder?(list: string, from: string, keys: readonly string[], filter: string): string;
  /** Ends a SELECT so that it takes the lock that a foreign key's check takes. Absent where that check does not wait for `forUpdate`. */
  readonly forShare?: string;
  /** Follows a table's name, where the server might otherwise scan it and lock every row. */
  readonly byPrimaryKey?: string;
  /** A key for a table of one row, where servers may insist on one. */
  readonly onlyRowKey?: string;
  /** What an INSERT says before its values, so that an identity column takes them. */
  readonly overridingIdentity?: string;
  /** The same where that takes statements around it. `table` is quoted. */
  withIdentityInsert?(table: string, statement: string): string;
  /** Ends an INSERT so that it does nothing when the primary key, `keyColumn`, is taken. */
  unlessPresent?(keyColumn: string): string;
  /** Ends an INSERT so that it overwrites `column` when the primary key is taken. */
  orReplace?(keyColumn: string, column: string): string;
  /** The same, where that raises `column`. `table` is the name of the table without its schema. */
  orRaise?(keyColumn: string, column: string, table: string): string;
  createSchema(schema: string | undefined): string[];
  /** The database's clock, in milliseconds since 1970. */
  readonly nowMillis: string;
  /** Whether any SELECT of ours can be a subquery, with parameters written as `?` or `$1`. */
  readonly joinsReads?: boolean;
  /** Selects 1 as `int`, `bigint` and `decimal`, to learn which types the driver gives. */
  readonly typeProbe: string;
  /** Where this database's column types differ from the standard's. */
  readonly types: TypeTraits;
}

export interface TypeTraits {
  /** A declared type is only a hint: integers have 64 bits, and nothing is padded or rounded. */
  readonly dynamic?: boolean;
  readonly trimsChar?: boolean;
  /** Elsewhere TypeORM ignores a column's `unsigned`. */
  readonly hasUnsigned?: boolean;
  /** Outside strict mode, a value that does not fit is stored cut. */
  readonly clamps?: boolean;
  readonly decimalPrecision?: number;
  readonly timePrecision?: number;
  /** Whether its driver, with these options, gives UUIDs back in capitals. */
  capitalizesUuids?(options: object): boolean;
}

export type Fault =
  'check' | 'conflict' | 'connection' | 'duplicate' | 'exhausted' | 'missing' | 'too-few-values';

export interface AutoIncrementRules {
  readonly stride: Stride;
  /** Whether the server generates an id in place of this value. */
  replaces(value: unknown): boolean;
}

/** A row of `idgen_series`, as it is before its first number, and what is added to it. */
export interface SeriesRow {
  readonly amount: bigint;
  readonly key: string;
  readonly label: string;
  readonly lastNumber: bigint;
}

/** Each `identity` changes when the objects are dropped and made again. */
export interface TenantView {
  /** The named schema with its own tables. Absent where it lacks one of them, or does not exist. */
  readonly named?: { readonly identity: string };
  readonly hasSchema: boolean;
  /**
   * What the tables' bare names lead to. `schema` is set where all are in one schema that is first
   * on the search path, or has counters.
   */
  readonly reached: { readonly identity: string; readonly schema?: string };
  /** SQL that holds where the bare names lead to the tables that have this identity. */
  conditionFor(identity: string): string;
  /** SQL that holds for as long as `reached.schema` would be absent. */
  readonly conditionForNoSchema: string;
}

export interface CatalogObject {
  readonly schema?: string;
  readonly name: string;
  readonly isSequence: boolean;
  /** It is a synonym of this object. */
  readonly standsFor?: string;
  readonly columns: readonly string[];
}
