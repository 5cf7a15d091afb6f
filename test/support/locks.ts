import type { DataSource } from 'typeorm';
import type { Place } from './databases.js';
import { eventually } from './helpers.js';

/**
 * INNODB_TRX is a cache that is renewed only after 0.1 s without a reader, so tests that poll it
 * side by side would keep it stale. The engine's status is always current.
 */
async function waitingInInnoDb(ds: DataSource) {
  const [{ Status }] = await ds.query('SHOW ENGINE INNODB STATUS');
  const threads = Status.split('\n---TRANSACTION ')
    .slice(1)
    .flatMap((transaction) => /^LOCK WAIT .*\n\w+ thread id (\d+)/m.exec(transaction)?.[1] ?? []);
  // MySQL's status leaves out a transaction that has only asked for shared locks.
  return ds.query(
    "SELECT 1 FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND (ID IN (?) OR (INFO LIKE '%IN SHARE MODE' AND TIME > 1))",
    [[0, ...threads]],
  );
}

const WAITING = {
  postgres:
    "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
  h2: 'SELECT 1 FROM INFORMATION_SCHEMA.SESSIONS WHERE BLOCKER_ID IS NOT NULL',
  mssql:
    'SELECT 1 AS one FROM sys.dm_exec_requests WHERE database_id = DB_ID() AND blocking_session_id > 0',
  oracle: 'SELECT 1 FROM v$session WHERE username = UPPER(:1) AND blocking_session IS NOT NULL',
};
const LIMIT_MS = 10_000;

/**
 * Returns once one statement in this database waits for a row that another transaction has locked.
 * `orEnded` is a write that need not meet a lock on every database.
 */
export async function untilBlocked(place: Place, { orEnded }: { orEnded?: Promise<unknown> } = {}) {
  let hasEnded = false;
  if (orEnded) void Promise.allSettled([orEnded]).then(() => (hasEnded = true));
  const { type, isH2, url } = place.options;
  const sql = WAITING[isH2 ? 'h2' : type];
  // On Oracle a test is a user, who may not see sessions.
  const asAdmin = sql === WAITING.oracle;
  const ds = await place.connect([], asAdmin ? { url: process.env.ORACLE_URL } : {});
  const waiting = () =>
    sql ? ds.query(sql, asAdmin ? [new URL(url).username] : []) : waitingInInnoDb(ds);
  try {
    await eventually(async () => {
      const { length } = await waiting();
      if (length !== 1 && !hasEnded)
        throw new Error(
          `One statement should wait for a lock, but after ${LIMIT_MS} ms ${length} do.`,
        );
    }, LIMIT_MS);
  } finally {
    await ds.destroy();
  }
}
