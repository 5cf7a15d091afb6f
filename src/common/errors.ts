/** Stable identifiers of everything that can go wrong. `docs/errors.md` explains each. */
export type IdGenErrorCode =
  | 'CLOCK_MOVED_BACK'
  | 'CLOSED'
  | 'COUNTER_EXHAUSTED'
  | 'COUNTER_MISMATCH'
  | 'COUNTER_MISSING'
  | 'DATABASE_FAILED'
  | 'ENTITY_NOT_WRITABLE'
  | 'GENERATOR_FAILED'
  | 'INVALID_ARGUMENT'
  | 'INVALID_CONFIGURATION'
  | 'LOCK_CONFLICT'
  | 'MISSING_SCOPE'
  | 'NOT_AVAILABLE_AHEAD'
  | 'NO_WORKER_AVAILABLE'
  | 'TIMEOUT'
  | 'TRANSACTION_REQUIRED'
  | 'UNKNOWN_GENERATOR'
  | 'UNSUPPORTED_WRITE'
  | 'VALUE_DOES_NOT_FIT';

const BRAND = Symbol.for('nestjs-idgen.error');
const RETRYABLE: readonly IdGenErrorCode[] = [
  'DATABASE_FAILED',
  'LOCK_CONFLICT',
  'NO_WORKER_AVAILABLE',
  'TIMEOUT',
];

/** Every error that this library throws. Branch on `code`; the message is for people. */
export class IdGenError extends Error {
  override readonly name: string = 'IdGenError';
  /** What went wrong. Codes do not change between releases. */
  readonly code: IdGenErrorCode;
  /** Whether the same work may succeed in a new transaction. */
  readonly retryable: boolean;

  constructor(code: IdGenErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.retryable = RETRYABLE.includes(code);
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** Also recognises errors from the package's other build, ESM or CommonJS. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== IdGenError) return super[Symbol.hasInstance](value);
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}

export function messageOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: string; code?: string };
  // A refused connection to a host with several addresses has a code and no message.
  return message || code || String(error);
}

export function closedError(awaitsConnection: boolean = false): IdGenError {
  return new IdGenError(
    'CLOSED',
    awaitsConnection
      ? 'The data source is not initialized. Await dataSource.initialize() first.'
      : 'The id generator is closed. Finish writing before calling close() on it or on the application.',
  );
}

export function invalidArgument(causeAndFix: string): IdGenError {
  return new IdGenError('INVALID_ARGUMENT', causeAndFix);
}

export function unsupportedWrite(label: string, causeAndFix: string): IdGenError {
  return new IdGenError('UNSUPPORTED_WRITE', `${label}: ${causeAndFix}`);
}

/** A tenant's tables are no longer the ones that this process had cached. Nothing was written. */
export class MovedTablesError extends IdGenError {
  constructor(options?: { cause?: unknown }) {
    super(
      'DATABASE_FAILED',
      "This write's tables are not those whose counters were remembered: the search path has changed, or a tenant's tables were made anew. Nothing was stored; retry the transaction.",
      options,
    );
  }
}

export function generatorFailure(
  source: { readonly name: string },
  label: string,
  cause: unknown,
): IdGenError {
  if (cause instanceof MovedTablesError) return cause;
  if (cause instanceof IdGenError)
    return new IdGenError(cause.code, `${label}: ${cause.message}`, {
      cause: cause.cause ?? cause,
    });
  return new IdGenError(
    'GENERATOR_FAILED',
    `${label}: generator ${source.name} threw: ${messageOf(cause)}. See this error's cause.`,
    { cause },
  );
}

export function transactionRequired(label: string): IdGenError {
  return new IdGenError(
    'TRANSACTION_REQUIRED',
    `${label} must be generated in the transaction that stores it, or a failure would leave a gap. Use save(), or run inside dataSource.transaction() and pass its manager.`,
  );
}

export function noValueWithoutListeners(label: string): IdGenError {
  return unsupportedWrite(
    label,
    'it has no value, and none is generated with listeners turned off. Turn them on, or call assign() first.',
  );
}

export function repeatedObject(label: string): IdGenError {
  return unsupportedWrite(
    label,
    'one object would be inserted twice, and cannot hold the values of two rows. Pass a copy for each row. Where several chunks cascade to one new object, save that first.',
  );
}
