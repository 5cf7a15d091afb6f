import type { DataSource } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { ColumnMetadata, Fault } from '../../storage/dialect.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { Session, SessionLimits } from '../../storage/sessions/session.js';
import type { PoolDriver } from '../../storage/sessions/side-pool.js';
import { SideSession } from '../../storage/sessions/side-session.js';

const FAULTS: Record<string, Fault> = {
  54: 'conflict', // resource busy
  60: 'conflict', // deadlock
  8177: 'conflict', // cannot serialize
  1438: 'exhausted', // larger than the column's precision
  8004: 'exhausted', // the sequence has run out
  1: 'duplicate',
  955: 'duplicate', // the object exists
  947: 'too-few-values',
  942: 'missing', // no such table
  2289: 'missing', // no such sequence
  28: 'connection', // killed
  3113: 'connection', // end of file
  3114: 'connection', // not connected
  3135: 'connection', // lost contact
};

export function classify(error: unknown): Fault | undefined {
  const { code, errorNum } = driverErrorOf(error) as { code?: string; errorNum?: number };
  return /^(NJS-(500|501|503|521)|DPI-(1010|1080))$/.test(String(code)) || isNetworkFailure(error)
    ? 'connection'
    : FAULTS[String(errorNum)];
}

/** The message names only the constraint. One that the entity does not declare counts as the primary key. */
export function isDuplicateOf(error: unknown, column: ColumnMetadata): boolean {
  const { uniques, indices } = column.entityMetadata;
  const named = [...uniques, ...indices].find(({ name }) => messageOf(error).includes(`.${name})`));
  return named ? named.columns.includes(column) : column.isPrimary;
}

const driver: PoolDriver = {
  // Two pools cannot have one alias.
  extra: (size) => ({ poolMax: size, poolMin: 0, poolAlias: undefined }),
  currentSql: () => undefined,
  cancel: (connection) => (connection as { break(): Promise<void> }).break(),
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SideSession(dataSource, driver, limits, classify);
}
