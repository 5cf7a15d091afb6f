import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { QueryRunner } from 'typeorm';
import { syntax } from '../mysql/syntax.js';
import { driverErrorOf } from '../shared/failures.js';
import { ledgerEntrySql, ledgerName } from '../shared/ledger-table.js';
import { runScript, select } from '../shared/sql.js';

const POLL_MS = 10;
const LEDGER_UNWRITABLE = new Set<unknown>([
  1142, // no privilege on the table
  1143, // no privilege on a column
  1146, // no such table
]);

/**
 * MariaDB moves a sequence without flushing its log, so a crash would hand the same values out
 * again. Committing a change to any row flushes all that was logged before it.
 */
export async function flushLog(runner: QueryRunner): Promise<void> {
  try {
    // A write that changes nothing flushes nothing, hence the random value.
    const write = ledgerEntrySql(syntax, ledgerName(runner.connection), 'flush', randomUUID());
    await runScript(runner, write);
  } catch (error) {
    if (!LEDGER_UNWRITABLE.has(driverErrorOf(error).errno)) throw error;
    await waitForFlush(runner);
  }
}

/** The server flushes at anyone's commit, and each second. The session's time limit ends the wait. */
async function waitForFlush(runner: QueryRunner): Promise<void> {
  const logged = await logPosition(runner, 'Innodb_lsn_current');
  while ((await logPosition(runner, 'Innodb_lsn_flushed')) < logged) await sleep(POLL_MS);
}

async function logPosition(runner: QueryRunner, name: string): Promise<bigint> {
  const [row] = await select<{ position: string }>(
    runner,
    'SELECT VARIABLE_VALUE AS position FROM information_schema.GLOBAL_STATUS WHERE VARIABLE_NAME = ?',
    [name],
  );
  return BigInt(row!.position);
}
