import { hash } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import { chunksOf } from '../../common/collections.js';
import { IdGenError, MovedTablesError } from '../../common/errors.js';
import { compareText } from '../../common/text.js';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { Database } from '../../storage/database.js';
import type { SeriesRow } from '../../storage/dialect.js';
import { databaseFailure, lockTimeout } from '../../storage/sessions/failures.js';
import { execute, hasRow, insertIfAbsent, likeSql, select } from '../../storage/sql/statements.js';
import { asciiJson, inAscii, OwnTable } from '../../storage/tables/own-table.js';
import { addToCounts, among } from './move-counts.js';

export const SERIES_TABLE = 'idgen_series';
const REMEMBERED_SERIES = 10_000;
const LABEL_LENGTH = 1000;
/** MariaDB turns an IN list of 1,000 values or more into a join, and Oracle limits one to 1,000. */
const KEYS_PER_LIST = 900;
const ROWS_PER_UPSERT = 10_000;
/** Label prefix of a row that records a series' start. No count has it, so older releases ignore the row. */
const START = 'start ';

export interface SeriesMove {
  /** As `GaplessRules.keyOf` gives it. */
  readonly series: string;
  /** Its first number, should it have no count yet. */
  readonly first: bigint;
  /** With 0, the count is only locked and read. */
  readonly amount: bigint;
}

/** The counters of gapless numbers: one row for each series. */
export class SeriesTable extends OwnTable {
  /** The keys of rows that are known to be committed. */
  private readonly known = new Set<string>();
  /** The runners that may hold locks in this table. */
  private readonly lockers = new WeakSet<QueryRunner>();

  constructor(database: Database, named: (name: string) => ObjectName) {
    super(
      database,
      named(SERIES_TABLE),
      `series_key char(64) NOT NULL PRIMARY KEY, series varchar(${LABEL_LENGTH}) NOT NULL, last_number bigint NOT NULL`,
    );
  }

  /**
   * Moves counts in the caller's transaction, and gives the last number of each. All callers lock
   * them in the order of their keys, so they cannot deadlock each other.
   */
  async add(
    runner: QueryRunner,
    moves: readonly SeriesMove[],
    condition?: string,
  ): Promise<bigint[]> {
    const { dialect, session, timeoutMs } = this.database;
    const rows = moves.map(({ series, first, amount }) => rowOf(series, first, amount));
    const sorted = inLockOrder(rows);
    const purpose = `number series ${rows[0]!.label.slice(0, 200)}${rows.length > 1 ? ' and others' : ''}`;
    const limited = <Result>(work: () => Promise<Result>): Promise<Result> =>
      session.limit(purpose, runner, this.name.name, work);
    try {
      if (this.pendingChecks) await this.prepare();
      if (!dialect.addToSeries) await this.ensureRows(runner, sorted, purpose, limited);
      const reached = new Map<string, bigint>();
      for (const chunk of chunksOf(sorted, dialect.addToSeries ? ROWS_PER_UPSERT : KEYS_PER_LIST)) {
        const moved = await limited(
          () =>
            dialect.addToSeries?.(runner, this.name, chunk, condition) ??
            addToCounts(this.database.dialect, runner, this.table, chunk),
        );
        if (!moved) throw new MovedTablesError();
        for (const [key, last] of moved) reached.set(key, last);
      }
      if (reached.size === rows.length) return rows.map(({ key }) => reached.get(key)!);
      throw new IdGenError(
        'LOCK_CONFLICT',
        `Could not ${purpose}: its row in ${this.label} was deleted meanwhile. The transaction can be retried.`,
      );
    } catch (error) {
      for (const { key } of rows) this.known.delete(key);
      if (error instanceof IdGenError && error.code === 'TIMEOUT')
        throw lockTimeout(purpose, timeoutMs, error);
      throw databaseFailure(purpose, error, dialect.classify(error));
    }
  }

  /** The first number of each series that `setNext` started, by its key. */
  async starts(runner: QueryRunner, name: string): Promise<Map<string, bigint>> {
    const sql = `SELECT series, ${this.syntax.asText('last_number')} AS reached FROM ${this.table} WHERE ${this.named(name, START)}`;
    const rows = (await select<Record<'series' | 'reached', string>>(runner, sql)).filter(
      ({ series }) => series.length < LABEL_LENGTH,
    );
    return new Map(
      rows.map(({ series, reached }) => [
        JSON.stringify(JSON.parse(series.slice(START.length))),
        BigInt(reached) + 1n,
      ]),
    );
  }

  /** Records where a series starts. The caller must hold the lock on the series' count. */
  async setStart(runner: QueryRunner, series: string, first: bigint): Promise<void> {
    const row = rowOf(START + series, first);
    await this.insertAbsent(runner, [row]);
    await execute(
      runner,
      `UPDATE ${this.table} SET last_number = ${row.lastNumber} WHERE ${among(this.syntax, [row])}`,
    );
  }

  /** Whether any count's label matches a LIKE pattern that escapes with `!`. */
  hasLabelLike(runner: QueryRunner, pattern: string): Promise<boolean> {
    return hasRow(
      this.syntax,
      runner,
      `${this.table} WHERE ${likeSql(this.syntax, 'series', pattern)}`,
    );
  }

  /**
   * The last number of each of a generator's counts, by series key. Without `only`, counts whose label
   * was truncated are left out.
   */
  async counts(
    runner: QueryRunner,
    name: string,
    only?: readonly string[],
  ): Promise<Map<string, bigint>> {
    const { syntax } = this;
    const byKey = new Map(only?.map((series) => [rowOf(series, 1n).key, series]));
    const conditions = only
      ? [...chunksOf(byKey.keys(), 500)].map(
          (keys) => `series_key IN (${keys.map(syntax.literal).join(', ')})`,
        )
      : [this.named(name)];
    const counts = new Map<string, bigint>();
    for (const condition of conditions) {
      const sql = `SELECT series_key, series, ${syntax.asText('last_number')} AS reached FROM ${this.table} WHERE ${condition}`;
      for (const { series_key: key, series, reached } of await select<
        Record<'series_key' | 'series' | 'reached', string>
      >(runner, sql))
        if (only || series.length < LABEL_LENGTH)
          counts.set(byKey.get(key) ?? JSON.stringify(JSON.parse(series)), BigInt(reached));
    }
    return counts;
  }

  /** Moves counts up to these last numbers, and never down, whoever else is writing. */
  async raise(runner: QueryRunner, lasts: ReadonlyMap<string, bigint>): Promise<void> {
    const { orRaise, quote } = this.syntax;
    const rows = inLockOrder(Array.from(lasts, ([series, last]) => rowOf(series, last + 1n)));
    if (orRaise)
      return this.insert(runner, rows, orRaise('series_key', 'last_number', quote(this.name.name)));
    await this.insertAbsent(runner, rows);
    for (const row of rows)
      await execute(
        runner,
        `UPDATE ${this.table} SET last_number = ${row.lastNumber} WHERE ${among(this.syntax, [row])} AND last_number < ${row.lastNumber}`,
      );
  }

  /** Deletes the counts of one generator. */
  async remove(runner: QueryRunner, name: string): Promise<void> {
    await execute(
      runner,
      `DELETE FROM ${this.table} WHERE ${this.named(name)} OR ${this.named(name, START)}`,
    );
    this.forget();
  }

  /** Call this when rows may have been deleted, as after a dropped database. */
  forget(): void {
    this.known.clear();
  }

  private named(name: string, prefix = ''): string {
    const { syntax } = this;
    const start = prefix + asciiJson([name]).replace(/]$/, ',');
    return `${syntax.asBytes(`${syntax.substring}(series, 1, ${start.length})`)} = ${syntax.asBytes(syntax.literal(start))}`;
  }

  /**
   * Inserts missing rows on a separate connection: on MySQL and MariaDB, rolling back an INSERT
   * deadlocks the transactions that wait for that row. A caller that already holds locks in this table
   * could block the separate connection, so it inserts the rows in its own transaction.
   */
  private async ensureRows(
    runner: QueryRunner,
    rows: readonly SeriesRow[],
    purpose: string,
    limited: (work: () => Promise<void>) => Promise<void>,
  ): Promise<void> {
    const { session } = this.database;
    if (session.sharesConnection || !this.syntax.unlessPresent)
      return limited(() => this.insertAbsent(runner, rows));
    const holdsLocks = this.lockers.has(runner);
    this.lockers.add(runner);
    const unknown = rows.filter(({ key }) => !this.known.has(key));
    if (unknown.length === 0) return;
    if (this.known.size >= REMEMBERED_SERIES) this.known.clear();
    const absent = await session.run(purpose, async (apart) => {
      // Unlike an insert, a plain read does not wait for whoever is using the row.
      const stored = new Set<string>();
      for (const chunk of chunksOf(unknown, KEYS_PER_LIST))
        for (const row of await select<{ series_key: string }>(
          apart,
          `SELECT series_key FROM ${this.table} WHERE ${among(this.syntax, chunk)}`,
        ))
          stored.add(row.series_key);
      const missing = unknown.filter(({ key }) => !stored.has(key));
      if (!holdsLocks) await this.insertAbsent(apart, missing);
      for (const { key } of unknown) if (!holdsLocks || stored.has(key)) this.known.add(key);
      return holdsLocks ? missing : [];
    });
    if (absent.length > 0) await limited(() => this.insertAbsent(runner, absent));
  }

  private async insertAbsent(runner: QueryRunner, rows: readonly SeriesRow[]): Promise<void> {
    const { unlessPresent } = this.syntax;
    if (unlessPresent) return this.insert(runner, rows, unlessPresent('series_key'));
    for (const row of rows)
      await insertIfAbsent(this.database.dialect, runner, this.table, this.cellsOf(row));
  }

  private async insert(
    runner: QueryRunner,
    rows: readonly SeriesRow[],
    onConflict: string,
  ): Promise<void> {
    for (const chunk of chunksOf(rows, KEYS_PER_LIST)) {
      const values = chunk.map((row) => `(${Object.values(this.cellsOf(row)).join(', ')})`);
      await execute(
        runner,
        `INSERT INTO ${this.table} (series_key, series, last_number) VALUES ${values.join(', ')} ${onConflict}`,
      );
    }
  }

  private cellsOf({ key, label, lastNumber }: SeriesRow): Record<string, string> {
    const { literal } = this.syntax;
    return { series_key: literal(key), series: literal(label), last_number: String(lastNumber) };
  }
}

function inLockOrder(rows: readonly SeriesRow[]): SeriesRow[] {
  return [...rows].sort((left, right) => compareText(left.key, right.key));
}

function rowOf(series: string, first: bigint, amount = 0n): SeriesRow {
  const label = inAscii(series);
  return {
    // A hash has one length and one letter case, so no collation can merge two series.
    key: hash('sha256', label),
    label: label.slice(0, LABEL_LENGTH),
    lastNumber: first - 1n,
    amount,
  };
}
