import type { QueryRunner } from 'typeorm';
import type { StoredColumn } from '../../storage/counters/counter-store.js';
import { execute, qualify } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

// There are no sequences: a table of one row stands in.
export const native = { auto: 'identity', sequence: 'identity' } as const;

export async function setAutoIncrement(
  runner: QueryRunner,
  { table }: StoredColumn,
  position: bigint,
): Promise<void> {
  await execute(runner, `ALTER TABLE ${qualify(syntax, table)} AUTO_INCREMENT = ${position}`);
}
