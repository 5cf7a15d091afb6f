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
  /** Opens a session whose changes survive a rollback of the callers' transactions. */
  openSession(dataSource: DataSource, limits: SessionLimits): Session;
  /** Whether a request to the data source's pool would wait. Absent if the pool has its own timeout. */
  isPoolFull?(dataSource: DataSource): boolean;
  classify(error: unknown): Fault | undefined;
  /** Whether a duplicate key error is about this column, which was given one of `values`. */
  isDuplicateOf(error: unknown, column: ColumnMetadata, values: () => unknown[]): boolean;
  /** Absent where the column does not exist. Reads only the catalog, so no privilege can fail it. */
  inspectColumn(runner: QueryRunner, column: StoredColumn): Promise<ColumnFacts | undefined>;
  /** The columns of each unique index of a table. Absent in preview dialects. */
  uniqueKeys?(runner: QueryRunner, table: ObjectName): Promise<string[][]>;
  /** SQL that fails a script whose role cannot see every row. Absent if the database never hides rows. */
  guardReading?(table: ObjectName): string[];
  /** The SQL of what an INSERT stores in a column that it is given no value for. Default: the entity's. */
  defaultOf?(runner: QueryRunner, column: ColumnMetadata): string | Promise<string>;
  /** The tables and sequences that have this name, in any letter case. */
  findObjects(runner: QueryRunner, name: ObjectName): Promise<CatalogObject[]>;
  /** Sequences that no column owns, and tables that look like counters. Absent in preview dialects. */
  counterNames?(runner: QueryRunner, schema?: string): Promise<string[]>;
  /** Settings of the server under which a write can go wrong, each with its fix. */
  riskySettings?(
    runner: QueryRunner,
    uses: { identity: boolean; locksRows: boolean },
  ): Promise<string[]>;
  /**
   * Runs `work` while no other process changes counters' definitions. Without this lock, each counter is
   * created in one statement, and a process that loses the race retries.
   */
  withSchemaLock?<Result>(runner: QueryRunner, work: () => Promise<Result>): Promise<Result>;
  /** Absent where the database has no sequences. Without `increment`, any is accepted. */
  sequence?(name: ObjectName, increment?: bigint): CounterStore;
  /** What Java libraries do where they leave the choice to the database. */
  readonly native: { readonly auto: 'sequence' | 'identity'; readonly sequence?: 'identity' };
  /** The sequence behind a serial or identity column. Absent where no counter can be shared. */
  ownSequence?(column: StoredColumn): CounterStore;
  /** For dialects without `ownSequence`: sets the next auto-increment value, never below the rows. */
  setAutoIncrement?(runner: QueryRunner, column: StoredColumn, position: bigint): Promise<void>;
  /** How auto-increment behaves on this connection. Absent where no setting changes that. */
  autoIncrementRules?(runner: QueryRunner): Promise<AutoIncrementRules>;
  /**
   * Present if an upsert matches rows by any unique key, not only its conflict target. Returns an
   * assignment that fails the statement when an existing row matches on this column.
   */
  failOnMatch?(column: string): string;
  /** For dialects with `failOnMatch`: the duplicate primary keys that the last INSERT (`raw`) ignored. */
  ignoredKeys?(runner: QueryRunner, raw: unknown): Promise<string[]>;
  /** What this connection sees of a tenant's schema and tables. Absent if a schema per call is unsupported. */
  viewTenant?(
    runner: QueryRunner,
    schema: string | undefined,
    tables: readonly string[],
  ): Promise<TenantView>;
  /** Puts a schema at the front of the search path, until the transaction ends. */
  enterSchema?(runner: QueryRunner, schema: string): Promise<void>;
  /**
   * Adds to the matching counter rows in one statement, and returns their new values. Absent if the
   * database needs two statements.
   */
  addToRow?(runner: QueryRunner, row: RowLocation, amount: bigint): Promise<bigint[]>;
  /**
   * Like `addToRow`, for series rows, which it creates if needed and locks in the given order. Returns each
   * last number by key, or `undefined` if `condition` is false. Absent if that could deadlock.
   */
  addToSeries?(
    runner: QueryRunner,
    table: ObjectName,
    rows: readonly SeriesRow[],
    condition?: string,
  ): Promise<Map<string, bigint> | undefined>;
  /** Like `addToSeries`, for existing rows. `table` is quoted. `undefined` if it takes two statements. */
  addToExistingSeries?(
    runner: QueryRunner,
    table: string,
    rows: readonly SeriesRow[],
  ): Promise<Map<string, bigint> | undefined>;
  /** Whether a plain SELECT opens a snapshot, after which locking a row that has since changed fails. */
  isolatesSnapshots?(runner: QueryRunner): Promise<boolean>;
  /** The isolation level at which a scan takes no gap locks. Absent if there is none, or it is forbidden. */
  withoutGapLocks?(runner: QueryRunner): Promise<'READ COMMITTED' | undefined>;
  /** The prefix that lets a statement lock a row that has changed since the transaction's snapshot. */
  pastSnapshot?(runner: QueryRunner): Promise<string>;
  /** Inserts rows in few statements. A cell that is `undefined` takes the column's default. */
  bulkWriter(
    runner: QueryRunner,
    table: EntityMetadata,
    columns: ColumnMetadata[],
    style?: WriteStyle,
  ): Promise<BulkWriter>;
  /** INSERTs need TypeORM's typed parameters, and generated values are read back one row at a time. */
  readonly insertsThroughTypeOrm?: boolean;
  /** Present if an INSERT returns its rows in any order. Holds the limits of one statement. */
  readonly unorderedOutput?: { readonly maxParameters: number; readonly maxRows: number };
  /** An UPDATE can return its rows, and its raw result is an empty array when it returns none. */
  readonly updateReturns?: boolean;
  /** A rollback returns auto-increment ids, so that another row may get them. */
  readonly rollsBackIdentity?: boolean;
  /** TypeORM may report the last row's auto-increment id for every row of an INSERT, as it does on sql.js. */
  readonly repeatsInsertId?: boolean;
  /** A plain SELECT may wait for the rows that other transactions have locked. */
  readonly readersWait?: boolean;
  /** TypeORM commits through the driver's API, so query subscribers see no COMMIT. */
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
  /** A byte-exact form for grouping, so that no collation treats two different texts as equal. */
  asBytes(expression: string): string;
  /** A row's key as hex text, which round-trips exactly, whatever its types. Absent in preview dialects. */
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
  /**
   * Ends a SELECT so that it takes the lock of a foreign key check. Absent if `forUpdate` does not block
   * such checks.
   */
  readonly forShare?: string;
  /** An index hint after a table's name, for servers that might otherwise scan and lock every row. */
  readonly byPrimaryKey?: string;
  /** A key for a table of one row, where servers may insist on one. */
  readonly onlyRowKey?: string;
  /** What an INSERT says before its values, so that an identity column takes them. */
  readonly overridingIdentity?: string;
  /** Wraps an INSERT in the statements that let an identity column take values. `table` is quoted. */
  withIdentityInsert?(table: string, statement: string): string;
  /** Ends an INSERT so that it does nothing when the primary key, `keyColumn`, is taken. */
  unlessPresent?(keyColumn: string): string;
  /** Ends an INSERT so that it overwrites `column` when the primary key is taken. */
  orReplace?(keyColumn: string, column: string): string;
  /** Like `orReplace`, but only ever raises `column`. `table` is the table's name without its schema. */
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
  /** Outside strict mode, a value that does not fit is silently truncated or clamped. */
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
   * The tables that the unqualified names resolve to. `schema` is set if all are in one schema that is
   * first on the search path, or has counters.
   */
  readonly reached: { readonly identity: string; readonly schema?: string };
  /** A SQL condition that is true while the unqualified names resolve to the tables with this identity. */
  conditionFor(identity: string): string;
  /** A SQL condition that is true while `reached.schema` would be absent. */
  readonly conditionForNoSchema: string;
}

export interface CatalogObject {
  readonly schema?: string;
  readonly name: string;
  readonly isSequence: boolean;
  /** For a synonym: the object that it refers to. */
  readonly standsFor?: string;
  readonly columns: readonly string[];
}
