import { IdGenError, messageOf } from '../../common/errors.js';
import type { Fault } from '../dialect.js';

/** Turns a driver's error into ours. `purpose` completes "Could not …". */
export function databaseFailure(
  purpose: string,
  cause: unknown,
  fault: Fault | undefined,
): IdGenError {
  if (cause instanceof IdGenError) return cause;
  const failure = `Could not ${purpose}: ${messageOf(cause)}.`;
  switch (fault) {
    case 'conflict':
      return new IdGenError(
        'LOCK_CONFLICT',
        `${failure} Another transaction held the lock; the transaction can be retried.`,
        { cause },
      );
    case 'exhausted':
      return new IdGenError(
        'COUNTER_EXHAUSTED',
        `${failure} Raise the counter's maximum, or widen its column.`,
        { cause },
      );
    case 'missing':
      return new IdGenError(
        'COUNTER_MISSING',
        `${failure} Check the name, or create it with "nestjs-idgen migration".`,
        { cause },
      );
    default:
      return new IdGenError(
        'DATABASE_FAILED',
        `${failure} Check that the database is up and that this role has the privilege, then retry.`,
        { cause },
      );
  }
}

export function timeoutFailure(purpose: string, ms: number): IdGenError {
  return new IdGenError(
    'TIMEOUT',
    `Could not ${purpose} within ${ms} ms. Look for a transaction that holds the counter, for a dead connection, or for a pooler such as PgBouncer whose server connections are all held by open transactions. Then retry, or raise timeoutMs.`,
  );
}

export function lockTimeout(purpose: string, ms: number, cause: unknown): IdGenError {
  return new IdGenError(
    'LOCK_CONFLICT',
    `Could not ${purpose} within ${ms} ms. Another transaction held the lock; the transaction can be retried.`,
    { cause },
  );
}

const NETWORK_CODES = /^(ECONNRESET|ECONNREFUSED|EPIPE|ETIMEDOUT|EHOSTUNREACH|ENETUNREACH)$/;

export function isNetworkFailure(error: unknown): boolean {
  return NETWORK_CODES.test(String(driverErrorOf(error).code));
}

export function driverErrorOf(error: unknown): {
  code?: unknown;
  errno?: unknown;
  fatal?: unknown;
  detail?: string;
  constraint?: string;
} {
  return (error as { driverError?: object } | undefined)?.driverError ?? error ?? {};
}
