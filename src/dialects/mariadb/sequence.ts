import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { QueryRunner } from 'typeorm';
import type { Linear } from '../../common/integers.js';
import {
  type CounterStart,
  type CounterState,
  type CounterStore,
  displayName,
  type ObjectName,
  unusable,
  withStorage,
} from '../../storage/counters/counter-store.js';
import { SequenceStore } from '../../storage/counters/sequence-store.js';
import { startSql } from '../../storage/rows/stored-values.js';
import { driverErrorOf } from '../../storage/sessions/failures.js';
import { execute, linearSql, runScript, select } from '../../storage/sql/statements.js';
import { ledgerEntrySql, ledgerName } from '../../storage/tables/ledger-table.js';
import { findObjects, weakStorageOf } from '../mysql/catalog.js';
import { logsStatements } from '../mysql/connection.js';
import { WSREP_ON } from '../mysql/stopping.js';
import { syntax } from '../mysql/syntax.js';

const TEN_ROWS = `(${Array.from({ length: 10 }, () => 'SELECT 1').join(' UNION ALL ')})`;

export const native = { auto: 'identity' } as const;

export function sequence(name: ObjectName, increment?: bigint): CounterStore {
  return new MariadbSequence({ findObjects, syntax }, name, increment);
}

class MariadbSequence extends SequenceStore {
  /** Whether a commit to the ledger flushes InnoDB's log. */
  private ledgerFlushes = true;
  private isOnGalera = false;

  protected async readState(runner: QueryRunner): Promise<CounterState> {
    if (await logsStatements(runner))
      return unusable(
        'MariaDB cannot log a sequence while binlog_format is STATEMENT. Set it to MIXED or ROW, or use the TABLE strategy.',
      );
    const storage = await weakStorageOf(runner, this.name);
    this.ledgerFlushes = !(await weakStorageOf(runner, ledgerName(runner.connection)));
    const [row] = await select<
      Record<
        'increment' | 'minimum' | 'start' | 'maximum' | 'position' | 'cycles' | 'cache' | 'galera',
        string
      >
    >(
      runner,
      `SELECT CAST(increment AS CHAR) AS increment, CAST(maximum_value AS CHAR) AS maximum,
              CAST(minimum_value AS CHAR) AS minimum, CAST(start_value AS CHAR) AS start,
              CAST(next_not_cached_value AS CHAR) AS position, CAST(cycle_option AS CHAR) AS cycles, CAST(cache_size AS CHAR) AS cache,
              ${WSREP_ON} AS galera FROM ${this.sql}`,
    );
    this.isOnGalera = row!.galera === 'ON';
    const state = withStorage(
      this.stateOf({ ...row!, cycles: row!.cycles !== '0' }),
      this.name,
      storage,
    );
    if (state.status !== 'ready') return state;
    const isQuick = this.ledgerFlushes && (await mayWriteLedger(runner));
    const isUncertified = this.isOnGalera && (!isQuick || Number(row!.cache) > 1);
    return {
      warning: isQuick ? undefined : SLOW_REFILLS,
      danger: isUncertified ? `sequence ${displayName(this.name)} ${ON_GALERA}` : undefined,
      ...state,
    };
  }

  async fetch(runner: QueryRunner, count: number): Promise<bigint[]> {
    // Unlike a recursive query or the SEQUENCE engine, a join needs no setting and no privilege.
    const digits = [...String(count)].map((_, index) => `${TEN_ROWS} d${index}`).join(', ');
    const rows = await this.durably(runner, () =>
      select<Record<'drawn' | 'settings', string>>(
        runner,
        `SELECT CAST(NEXTVAL(${this.sql}) AS CHAR) AS drawn, (SELECT CONCAT(increment, ' ', cycle_option) FROM ${this.sql} settings) AS settings FROM ${digits} LIMIT ${count}`,
      ),
    );
    const [increment, cycles] = String(rows[0]!.settings).split(' ');
    this.checkUnchanged({ increment: increment!, cycles: cycles !== '0' });
    return rows.map(({ drawn }) => BigInt(drawn));
  }

  async advance(runner: QueryRunner, position: bigint): Promise<void> {
    // SETVAL ignores a value below the position.
    await this.durably(runner, () => execute(runner, `DO SETVAL(${this.sql}, ${position}, 0)`));
  }

  async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    await execute(runner, `ALTER SEQUENCE ${this.sql} RESTART WITH ${seed}`);
  }

  createSql(start: CounterStart): string[] {
    const create = `CREATE SEQUENCE IF NOT EXISTS ${this.sql} INCREMENT BY ${this.increment ?? 1n} NOCACHE START WITH `;
    return start.columns.length === 0
      ? [`${create}${start.seed}`]
      : endingInNumber(create, startSql(syntax, start));
  }

  convertSql(move: Linear, increment: bigint): string[] {
    const target = `(SELECT GREATEST(next_not_cached_value, ${linearSql(syntax, move, 'next_not_cached_value')}) FROM ${this.sql})`;
    return endingInNumber(
      `ALTER SEQUENCE ${this.sql} INCREMENT BY ${increment} RESTART WITH `,
      target,
    );
  }

  /**
   * MariaDB moves a sequence without flushing its log, so a crash would hand the same values out
   * again. Committing a change to any row flushes all that was logged before it.
   */
  private async durably<Result>(runner: QueryRunner, move: () => Promise<Result>): Promise<Result> {
    const write = async (): Promise<boolean> => this.ledgerFlushes && writeLedger(runner);
    // Galera lets two nodes move a sequence at once, but commits only one of two changes to a row.
    const { result, isFlushed } = this.isOnGalera
      ? await runner.manager.transaction(async () => ({
          isFlushed: await write(),
          result: await move(),
        }))
      : { result: await move(), isFlushed: await write() };
    if (!isFlushed) await waitForFlush(runner);
    return result;
  }
}

/** Sequence statements take only constants, so a computed one goes through dynamic SQL. */
function endingInNumber(statement: string, expression: string): string[] {
  return [
    `SET @idgen_position = ${expression}`,
    `EXECUTE IMMEDIATE CONCAT(${syntax.literal(statement)}, @idgen_position)`,
  ];
}

const ON_GALERA =
  'is on a Galera cluster, where two nodes can give out the same value unless it is NOCACHE and this role may write the InnoDB table idgen_ledger. See to both, or use the TABLE strategy.';

const SLOW_REFILLS =
  'each refill waits up to a second for MariaDB to flush its log, since this role has no InnoDB table idgen_ledger to write to. Run "nestjs-idgen migration", and grant SELECT, INSERT and UPDATE on that table.';

async function mayWriteLedger(runner: QueryRunner): Promise<boolean> {
  const [column] = await select<{ privileges: string }>(
    runner,
    "SELECT PRIVILEGES AS privileges FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = 'idgen_ledger' AND COLUMN_NAME = 'entry'",
  );
  return /insert.*update/.test(column?.privileges ?? '');
}

const POLL_MS = 10;
const LEDGER_UNWRITABLE = new Set<unknown>([
  1142, // no privilege on the table
  1143, // no privilege on a column
  1146, // no such table
]);

async function writeLedger(runner: QueryRunner): Promise<boolean> {
  try {
    // A write that changes nothing flushes nothing, hence the random value.
    const write = ledgerEntrySql(syntax, ledgerName(runner.connection), 'flush', randomUUID());
    await runScript(runner, write);
    return true;
  } catch (error) {
    if (!LEDGER_UNWRITABLE.has(driverErrorOf(error).errno)) throw error;
    return false;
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
