import type { QueryRunner } from 'typeorm';
import { toInteger } from '../../common/integers.js';
import type { StoredColumn } from '../../storage/counters/counter-store.js';
import type { AutoIncrementRules } from '../../storage/dialect.js';
import { execute, qualify, select } from '../../storage/sql/statements.js';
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

export async function autoIncrementRules(runner: QueryRunner): Promise<AutoIncrementRules> {
  const [server] = await select<Record<'mode' | 'step' | 'first_id', string>>(
    runner,
    'SELECT @@sql_mode AS mode, @@auto_increment_increment AS step, @@auto_increment_offset AS first_id',
  );
  const { mode, step, first_id: offset } = server!;
  // Outside strict mode, text that is no number counts as 0.
  const isZero = (value: unknown): boolean =>
    toInteger(value) === 0n ||
    value === false ||
    (typeof value === 'string' && !mode.includes('STRICT_') && Number.isNaN(parseFloat(value)));
  return {
    stride: { step: BigInt(step), offset: BigInt(offset) },
    replaces: (value) => isZero(value) && !mode.includes('NO_AUTO_VALUE_ON_ZERO'),
  };
}

/** An assignment cannot raise an error directly, but EXP(1000) overflows under every sql_mode. */
export function failOnMatch(column: string): string {
  return `${column} = IF(EXP(1000 * (${column} = VALUES(${column}))), ${column}, ${column})`;
}

export async function ignoredKeys(runner: QueryRunner, raw: unknown): Promise<string[]> {
  if ((raw as { warningStatus?: number }).warningStatus === 0) return [];
  const warnings = await select<{ message: string }>(runner, 'SHOW WARNINGS');
  return warnings.flatMap(
    ({ message }) => /'([^']*)'[^']*'(?:.*\.)?PRIMARY'$/.exec(message)?.[1] ?? [],
  );
}
