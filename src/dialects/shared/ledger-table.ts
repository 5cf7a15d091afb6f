import { createHash } from 'node:crypto';
import type { DataSource, QueryRunner } from 'typeorm';
import { type Database, ownTable } from './database.js';
import { asciiJson, OwnTable } from './own-table.js';
import { select } from './sql.js';

/** Remembers what a counter's definition cannot: how its values were turned into ids. */
export class LedgerTable extends OwnTable {
  constructor(database: Database, dataSource: DataSource) {
    super(
      database,
      ownTable(dataSource, 'idgen_ledger'),
      'entry_key char(64) NOT NULL PRIMARY KEY, entry text NOT NULL',
    );
  }

  /** The entries by subject, or nothing when the table does not exist. */
  async read(runner: QueryRunner): Promise<Map<string, unknown> | undefined> {
    if (!(await this.exists(runner))) return undefined;
    const rows = await select<{ entry: string }>(runner, `SELECT entry FROM ${this.table}`);
    return new Map(rows.map((row) => JSON.parse(row.entry) as [string, unknown]));
  }

  recordSql(subject: string, value: unknown): string[] {
    const { syntax, table } = this;
    const key = syntax.literal(createHash('sha256').update(subject).digest('hex'));
    const entry = syntax.literal(asciiJson([subject, value]));
    return [
      `INSERT INTO ${table} (entry_key, entry) VALUES (${key}, ${entry}) ${syntax.orReplace('entry_key', 'entry')}`,
    ];
  }
}
