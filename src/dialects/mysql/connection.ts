import type { DataSource } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { Fault, Session, SessionLimits } from '../../storage/dialect.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { PoolDriver } from '../../storage/sessions/side-pool.js';
import { SideSession } from '../../storage/sessions/side-session.js';

const FAULTS: Record<string, Fault> = {
  1020: 'conflict', // the row changed since the snapshot
  1205: 'conflict', // lock wait timeout
  1213: 'conflict', // deadlock
  1264: 'exhausted', // out of the column's range
  1690: 'exhausted', // out of BIGINT's range
  4084: 'exhausted', // the sequence has run out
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

const driver: PoolDriver = {
  extra: (size) => ({
    connectionLimit: size,
    waitForConnections: true,
    queueLimit: 0,
    supportBigNumbers: true,
  }),
  setUp: [
    // Whatever the server's defaults: commit each statement, and refuse to clamp a counter.
    "SET autocommit = 1, sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES')",
  ],
  destroy(connection): void {
    const client = connection as { destroy(): void; stream: { destroy(): void } };
    client.destroy();
    client.stream.destroy();
  },
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SideSession(dataSource, driver, limits, classify);
}
