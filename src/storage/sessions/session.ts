import type { QueryRunner } from 'typeorm';

export interface SessionLimits {
  readonly timeoutMs: number;
  readonly maxConnections: number;
}

export interface Session {
  /** Whether work runs on the callers' only connection, where fetching ahead gains nothing. */
  readonly sharesConnection: boolean;
  /** Runs `work` within a time limit. It may run more than once. */
  run<Result>(
    purpose: string,
    work: (runner: QueryRunner) => Promise<Result>,
    timeoutMs?: number,
  ): Promise<Result>;
  /**
   * Runs `work` on a caller's own connection, and stops it after `timeoutMs` with `LOCK_CONFLICT`.
   * Only a statement that contains `marker` is stopped, since others may share the connection.
   */
  limit<Result>(
    purpose: string,
    runner: QueryRunner,
    marker: string,
    work: () => Promise<Result>,
  ): Promise<Result>;
  /** Stops what a caller's connection waits for, until `work` has ended. Gives up after about a second. */
  interrupt?(runner: QueryRunner, work: Promise<unknown>): Promise<void>;
  /** Sends all work to a migration's connection, which alone sees what it has not committed. */
  borrow(runner: QueryRunner | undefined): void;
  /** Closes the connections. More work opens new ones. */
  disconnect(): Promise<void>;
  /** Called inside `run`: how to write a change again, should a caller's rollback undo it. */
  keep(owner: object, change: KeptChange): void;
  close(): Promise<void>;
}

export interface KeptChange {
  redo(runner: QueryRunner): Promise<unknown>;
  /** The change was undone and another process may have acted on that. */
  lost(): void;
}
