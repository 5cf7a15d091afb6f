import type { DataSource } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { ColumnMetadata, Fault } from '../../storage/dialect.js';
import { driverErrorOf } from '../../storage/sessions/failures.js';
import type { Session, SessionLimits } from '../../storage/sessions/session.js';
import { SharedSession } from '../../storage/sessions/shared-session.js';

export function classify(error: unknown): Fault | undefined {
  const message = messageOf(error);
  if (/database (table )?is locked/.test(message)) return 'conflict';
  if (/UNIQUE constraint failed/.test(message)) return 'duplicate';
  if (/CHECK constraint failed/.test(message)) return 'check';
  if (/\d+ values for \d+ columns/.test(message)) return 'too-few-values';
  if (/integer overflow/.test(message)) return 'exhausted';
  return /no such table/.test(message) ? 'missing' : undefined;
}

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SharedSession(dataSource, limits, classify);
}

export function isDuplicateOf(error: unknown, column: ColumnMetadata): boolean {
  return `${messageOf(driverErrorOf(error))},`.includes(`.${column.databaseName},`);
}
