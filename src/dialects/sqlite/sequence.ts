import type { QueryRunner } from 'typeorm';
import type { StoredColumn } from '../../storage/counters/counter-store.js';
import { execute } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

// There are no sequences: a table of one row stands in.
export const native = { auto: 'identity' } as const;

export async function setAutoIncrement(
  runner: QueryRunner,
  { table: { schema = 'main', name } }: StoredColumn,
  position: bigint,
): Promise<void> {
  const counters = `${syntax.quote(schema)}.sqlite_sequence`;
  const spelling = `SELECT name FROM ${syntax.quote(schema)}.sqlite_master WHERE type = 'table' AND lower(name) = lower(?)`;
  await execute(
    runner,
    `INSERT INTO ${counters} (name, seq) SELECT name, 0 FROM (${spelling}) WHERE name NOT IN (SELECT name FROM ${counters})`,
    [name],
  );
  await execute(
    runner,
    `UPDATE ${counters} SET seq = ${position - 1n} WHERE lower(name) = lower(?)`,
    [name],
  );
}
