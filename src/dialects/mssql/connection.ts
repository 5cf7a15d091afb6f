import type { DataSource, QueryRunner } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { ColumnMetadata, Fault } from '../../storage/dialect.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { Session, SessionLimits } from '../../storage/sessions/session.js';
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

interface Request {
  query(sql: string, done?: (...results: unknown[]) => void): Promise<unknown> | void;
  cancel(): void;
}

/** TypeORM holds no connection here, only the driver's transaction. */
interface Transaction {
  _activeRequest?: Pick<Request, 'cancel'>;
}

/**
 * Tracks this runner's requests so that one can be cancelled. Outside a transaction, nothing else holds
 * them.
 */
function watch(runner: QueryRunner): Transaction {
  const inside = runner as unknown as {
    driver: { mssql: { Request: new (parent: unknown) => Request } };
  };
  const { mssql } = inside.driver;
  let running: Request | undefined;
  let isCancelled = false;
  class Noted extends mssql.Request {
    override query(sql: string, done?: (...results: unknown[]) => void): Promise<unknown> | void {
      // A statement that starts after the caller has given up would have no time limit.
      if (isCancelled) throw new Error('The caller stopped waiting.');
      note(this);
      // Cancelling a request that has ended would stop the next user of its connection.
      if (!done) return (super.query(sql) as Promise<unknown>).finally(() => note(undefined));
      // Early TypeORM 0.3 passes a callback.
      void super.query(sql, (...results) => {
        note(undefined);
        done(...results);
      });
    }
  }
  const note = (request: Request | undefined): void => void (running = request);
  inside.driver = Object.create(inside.driver, {
    mssql: { value: Object.create(mssql, { Request: { value: Noted } }) as unknown },
  }) as typeof inside.driver;
  const cancel = (): void => {
    isCancelled = true;
    running?.cancel();
  };
  return { _activeRequest: { cancel } };
}

const driver: PoolDriver = {
  extra: (size) => ({ pool: { max: size, min: 0 } }),
  // The driver's 15-second request timeout would cut an audit short. `extra.options` replaces the options
  // that TypeORM passes to the driver, so they are copied.
  inherit: (extra, { options }: { options?: object }) => ({
    ...extra,
    options: {
      ...((extra.options as object | undefined) ?? options),
      requestTimeout: 0,
      isolationLevel: undefined,
      connectionIsolationLevel: undefined,
    },
  }),
  watch,
  connectionOf: (runner) =>
    (runner as { databaseConnection?: Transaction }).databaseConnection ?? {},
  currentSql: () => undefined,
  cancel: (transaction) => Promise.resolve((transaction as Transaction)._activeRequest?.cancel()),
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  return new SideSession(dataSource, driver, limits, classify);
}
