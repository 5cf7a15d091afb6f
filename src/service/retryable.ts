import { IdGenError } from '../common/errors.js';
import { isConflict } from '../dialects/index.js';

/**
 * Whether a failed transaction may succeed when it is run again: an `IdGenError` that is `retryable`, or
 * the driver's own error for a deadlock, a lock timeout or a serialization failure.
 */
export function isRetryable(error: unknown): boolean {
  // A generator's query may have met the deadlock.
  if (error instanceof IdGenError) return error.retryable || isConflict(error.cause);
  return isConflict(error);
}
