import type { DataSource } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { ColumnMetadata, Fault, Session, SessionLimits } from '../../storage/dialect.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { PoolDriver } from '../../storage/sessions/side-pool.js';
import { SideSession } from '../../storage/sessions/side-session.js';

const FAULTS: Record<string, Fault> = {
  1205: 'conflict', // deadlock
  1222: 'conflict', // lock timeout
  3960: 'conflict', // the row changed since the snapshot
  8115: 'exhausted', // arithmetic overflow
  11728: 'exhausted', // the sequence has run out
  2601: 'duplicate', // in a unique index
  2627: 'duplicate', // in a constraint
  2714: 'duplicate', // the object exists
  120: 'too-few-values',
  208: 'missing',
};

export function classify(error: unknown): Fault | undefined {
  const { code, number } = driverErrorOf(error) as { code?: string; number?: number };
  return /^(ESOCKET|ECONNCLOSED|ENOTOPEN|ETIMEOUT)$/.test(String(code)) || isNetworkFailure(error)
    ? 'connection'
    : FAULTS[String(number)];
}

export function isDuplicateOf(
  error: unknown,
  column: ColumnMetadata,
  values: () => unknown[],
): boolean {
  const message = messageOf(error);
  if (message.includes('PRIMARY KEY')) return column.isPrimary;
  const entry = /\((.*)\)\.?$/.exec(message)?.[1]?.split(', ') ?? [];
  return !column.isPrimary && values().some((value) => entry.includes(String(value)));
}

/** TypeORM holds no connection here, only the driver's transaction. */
interface Transaction {
  _activeRequest?: { cancel(): void };
}

const driver: PoolDriver = {
  extra: (size) => ({ pool: { max: size, min: 0 } }),
  connectionOf: (runner) =>
    (runner as { databaseConnection?: Transaction }).databaseConnection ?? {},
  currentSql: () => undefined,
  cancel: (transaction) => Promise.resolve((transaction as Transaction)._activeRequest?.cancel()),
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SideSession(dataSource, driver, limits, classify);
}
