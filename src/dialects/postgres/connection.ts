import type { Socket } from 'node:net';
import type { DataSource, QueryRunner } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { Fault, Session, SessionLimits } from '../../storage/dialect.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { PoolDriver } from '../../storage/sessions/side-pool.js';
import { SideSession } from '../../storage/sessions/side-session.js';
import { select } from '../../storage/sql/statements.js';

const FAULTS: Record<string, Fault> = {
  '40001': 'conflict',
  '40P01': 'conflict',
  '55P03': 'conflict',
  '2200H': 'exhausted',
  '22003': 'exhausted',
  '42P01': 'missing',
};

export function classify(error: unknown): Fault | undefined {
  const code = String(driverErrorOf(error).code);
  const disconnected =
    isNetworkFailure(error) ||
    /^(08|57P0)/.test(code) ||
    /Connection terminated|not queryable|already released|timeout exceeded when trying to connect/i.test(
      messageOf(error),
    );
  return disconnected ? 'connection' : FAULTS[code];
}

const driver: PoolDriver = {
  extra: (size) => ({ max: size, min: 0 }),
  // Session settings would leak to other clients through a transaction pooler.
  setUp: [],
  destroy: (client) => (client as { connection?: { stream: Socket } }).connection?.stream.destroy(),
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SideSession(dataSource, driver, limits, classify);
}

export async function isAborted(runner: QueryRunner): Promise<boolean> {
  const client = (await runner.connect()) as {
    readyForQuery?: boolean;
    getTransactionStatus?(): string;
  };
  if (client.readyForQuery && client.getTransactionStatus)
    return client.getTransactionStatus() === 'E';
  // The driver has not heard yet, or is too old to say.
  return select(runner, 'SELECT 1').then(
    () => false,
    () => true,
  );
}
