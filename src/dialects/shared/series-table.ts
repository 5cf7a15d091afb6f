import { createHash } from 'node:crypto';
import type { DataSource, QueryRunner } from 'typeorm';
import { IdGenError } from '../../common/errors.js';
import { type Database, ownTable } from './database.js';
import { databaseFailure } from './failures.js';
import { asciiJson, OwnTable } from './own-table.js';
import { execute, Parameters, select } from './sql.js';

const REMEMBERED_SERIES = 10_000;
const LABEL_LENGTH = 1000;

export interface Series {
  /** What tells it from every other: the generator's name, the scope and the period. */
  readonly parts: readonly (string | null)[];
  first(): bigint;
}

/** The counters of gapless numbers: one row for each series. */
export class SeriesTable extends OwnTable {
  private readonly known = new Map<string, Promise<void>>();

  constructor(database: Database, dataSource: DataSource) {
    super(
      database,
      ownTable(dataSource, 'idgen_series'),
      `series_key char(64) NOT NULL PRIMARY KEY, series varchar(${LABEL_LENGTH}) NOT NULL, last_number bigint NOT NULL`,
    );
  }

  /** Moves the series on by `count` in the caller's transaction, and returns its last number. */
  async take(runner: QueryRunner, series: Series, count: number): Promise<bigint> {
    const { dialect, timeoutMs } = this.database;
    const label = asciiJson(series.parts);
    // A hash has one length and one letter case, so no collation can merge two series.
    const key = createHash('sha256').update(label).digest('hex');
    const purpose = `number series ${label.slice(0, 200)}`;
    try {
      await this.ensureRow(runner, key, label, series, purpose);
      const row = {
        table: this.name,
        valueColumn: 'last_number',
        key: { column: 'series_key', value: key },
      };
      const [last] = await dialect.addToRow(runner, row, BigInt(count), {
        ms: timeoutMs,
        borrowed: true,
      });
      if (last !== undefined) return last;
      throw new IdGenError(
        'LOCK_CONFLICT',
        `Could not ${purpose}: its row in ${this.label} is newer than this transaction's snapshot, or was deleted. The transaction can be retried.`,
      );
    } catch (error) {
      this.known.delete(key);
      throw databaseFailure(purpose, error, dialect.classify(error));
    }
  }

  /**
   * A new row is committed apart from the caller: on MySQL and MariaDB, rolling back an insert
   * deadlocks the transactions that wait for that row.
   */
  private ensureRow(
    runner: QueryRunner,
    key: string,
    label: string,
    series: Series,
    purpose: string,
  ): Promise<void> {
    const { session } = this.database;
    const insert = (on: QueryRunner): Promise<void> => this.insertIfAbsent(on, key, label, series);
    if (session.sharesConnection) return insert(runner);
    let ensured = this.known.get(key);
    if (!ensured) {
      if (this.known.size >= REMEMBERED_SERIES) this.known.clear();
      this.known.set(key, (ensured = session.run(purpose, insert)));
    }
    return ensured;
  }

  private async insertIfAbsent(
    runner: QueryRunner,
    key: string,
    label: string,
    series: Series,
  ): Promise<void> {
    const { syntax, table, database } = this;
    // Unlike an insert, a plain read does not wait for whoever is using the row. SQLite must
    // write first, or it cannot wait for another process's write lock.
    if (!database.session.sharesConnection) {
      const rows = await select(
        runner,
        `SELECT 1 FROM ${table} WHERE series_key = ${syntax.parameter(1)}`,
        [key],
      );
      if (rows.length > 0) return;
    }
    const parameters = new Parameters(syntax);
    const values = `${parameters.bind(key)}, ${parameters.bind(label.slice(0, LABEL_LENGTH))}, ${series.first() - 1n}`;
    await execute(
      runner,
      `INSERT INTO ${table} (series_key, series, last_number) VALUES (${values}) ${syntax.unlessPresent('series_key')}`,
      parameters.values,
    );
  }
}
