import { createHash } from 'node:crypto';
import type { DataSource, QueryRunner } from 'typeorm';
import type { ObjectName } from '../counters/counter-store.js';
import { type Database, ownTable } from '../database.js';
import type { Syntax } from '../dialect.js';
import { insertIfAbsentSql, qualify, select } from '../sql/statements.js';
import { asciiJson, OwnTable } from './own-table.js';

/** Records what a counter's definition does not show: how its values were turned into ids. */
export class LedgerTable extends OwnTable {
  constructor(database: Database, named: (name: string) => ObjectName) {
    super(
      database,
      named('idgen_ledger'),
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
    return ledgerEntrySql(this.syntax, this.name, subject, value);
  }
}

export function ledgerName(dataSource: DataSource): ObjectName {
  return ownTable(dataSource, 'idgen_ledger');
}

export function ledgerEntrySql(
  syntax: Syntax,
  ledger: ObjectName,
  subject: string,
  value: unknown,
): string[] {
  const key = syntax.literal(createHash('sha256').update(subject).digest('hex'));
  const entry = syntax.literal(asciiJson([subject, value]));
  const table = qualify(syntax, ledger);
  if (syntax.orReplace)
    return [
      `INSERT INTO ${table} (entry_key, entry) VALUES (${key}, ${entry}) ${syntax.orReplace('entry_key', 'entry')}`,
    ];
  return [
    `UPDATE ${table} SET entry = ${entry} WHERE entry_key = ${key}`,
    insertIfAbsentSql(syntax, table, { entry_key: key, entry }),
  ];
}
