import type { DataSource, QueryRunner } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { ColumnMetadata, Fault } from '../../storage/dialect.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { Session, SessionLimits } from '../../storage/sessions/session.js';
import type { PoolDriver } from '../../storage/sessions/side-pool.js';
import { SideSession } from '../../storage/sessions/side-session.js';
import { execute, select } from '../../storage/sql/statements.js';
import { cancel, currentSql, destroy, noteServer } from './stopping.js';

const FAULTS: Record<string, Fault> = {
  1020: 'conflict', // the row changed since the snapshot
  1205: 'conflict', // lock wait timeout
  1213: 'conflict', // deadlock
  1264: 'exhausted', // out of the column's range
  1690: 'exhausted', // out of BIGINT's range
  4084: 'exhausted', // the sequence has run out
  1062: 'duplicate',
  3819: 'check',
  4025: 'check', // on MariaDB
  1136: 'too-few-values',
  1146: 'missing', // no such table
  4091: 'missing', // no such sequence
  1053: 'connection', // server shutdown
  1927: 'connection', // killed
  4031: 'connection', // closed for inactivity
};

export function classify(error: unknown): Fault | undefined {
  const { errno, fatal } = driverErrorOf(error);
  const disconnected =
    fatal === true || isNetworkFailure(error) || /closed state/.test(messageOf(error));
  return disconnected ? 'connection' : FAULTS[String(errno)];
}

export function isDuplicateOf(
  error: unknown,
  column: ColumnMetadata,
  values: () => unknown[],
): boolean {
  const [, entry, key = ''] = /'([^]*)'[^']*'([^']*)'$/.exec(messageOf(driverErrorOf(error))) ?? [];
  if (/(^|\.)PRIMARY$/.test(key)) return column.isPrimary;
  // For other indexes the message has only the index's name, and the key's values joined with dashes.
  return !column.isPrimary && values().some((value) => `-${entry}-`.includes(`-${String(value)}-`));
}

/** Driver options that reset a session, or change how a statement is written or its rows are read. */
const NOT_INHERITED = [
  'resetOnRelease',
  'rowsAsArray',
  'nestTables',
  'typeCast',
  'decimalNumbers',
  'queryFormat',
  'namedPlaceholders',
  'noBackslashEscapes',
  'pipelining',
];

/** Options are left out rather than set, since an older driver complains of those it does not know. */
function inherit(extra: Record<string, unknown>, options: { flags?: unknown }): object {
  const kept = { ...extra };
  let flags = extra.flags ?? options.flags;
  for (const name of NOT_INHERITED) delete kept[name];
  if (typeof extra.uri === 'string') {
    const uri = new URL(extra.uri);
    flags ??= uri.searchParams.get('flags');
    for (const name of NOT_INHERITED) uri.searchParams.delete(name);
    kept.uri = uri.href;
  }
  // Without FOUND_ROWS, an UPDATE that changes nothing seems to have met no row.
  kept.flags = String((flags as string | string[] | undefined) ?? '')
    .split(',')
    .map((flag) => flag.trim().toUpperCase())
    .filter((flag) => flag !== '' && flag !== '-FOUND_ROWS');
  return kept;
}

const driver: PoolDriver = {
  inherit,
  extra: (size) => ({
    connectionLimit: size,
    waitForConnections: true,
    queueLimit: 0,
    supportBigNumbers: true,
  }),
  async setUp(runner): Promise<void> {
    // Whatever the server's defaults: commit each statement, refuse to clamp a counter, and limit no statement.
    await execute(
      runner,
      "SET autocommit = 1, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', sql_safe_updates = 0, sql_big_selects = 1, sql_select_limit = 18446744073709551615, completion_type = 0" +
        // Only MySQL runs this versioned comment. Its cache would otherwise show an AUTO_INCREMENT up to a
        // day old.
        ' /*!80003 , information_schema_stats_expiry = 0 */',
    );
    // Above READ COMMITTED, reading a table to set a counter waits for the locks on the table's rows.
    const level = (await logsStatements(runner)) ? 'REPEATABLE READ' : 'READ COMMITTED';
    await execute(runner, `SET SESSION TRANSACTION ISOLATION LEVEL ${level}`);
    this.racesForRows = (await noteServer(runner)).isGalera;
  },
  currentSql,
  cancel,
  destroy,
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SideSession(dataSource, { ...driver }, limits, classify);
}

export function isPoolFull({ driver }: DataSource): boolean {
  type Pool = Partial<Record<'_allConnections' | '_freeConnections', { length: number }>> & {
    config: { connectionLimit: number };
  };
  const { pool } = driver as unknown as { pool?: Pool };
  // With replication there is a pool cluster, whose state we cannot read, so assume that it is full.
  if (!pool?._allConnections) return true;
  return (
    pool._allConnections.length >= pool.config.connectionLimit && !pool._freeConnections?.length
  );
}

export async function logsStatements(runner: QueryRunner): Promise<boolean> {
  const [log] = await select<{ found: unknown }>(
    runner,
    "SELECT @@log_bin AND @@binlog_format = 'STATEMENT' AS found",
  );
  return !!Number(log?.found);
}

const levels = new WeakMap<DataSource, 'READ COMMITTED' | undefined>();

/** Returns READ COMMITTED, unless `binlog_format` is STATEMENT, which refuses writes at that level. */
export async function withoutGapLocks(runner: QueryRunner): Promise<'READ COMMITTED' | undefined> {
  if (!levels.has(runner.connection))
    levels.set(runner.connection, (await logsStatements(runner)) ? undefined : 'READ COMMITTED');
  return levels.get(runner.connection);
}

const ER_CHECKREAD = 1020;
const ER_LOCK_DEADLOCK = 1213;

/** A deadlock, or on MariaDB a lock on a row that has changed since the snapshot. */
export function endsTransaction(error: unknown): boolean {
  const { errno } = driverErrorOf(error);
  return errno === ER_LOCK_DEADLOCK || errno === ER_CHECKREAD;
}
