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
  /** Cancels statements on a caller's connection until `work` has ended. Gives up after about a second. */
  interrupt?(runner: QueryRunner, work: Promise<unknown>): Promise<void>;
  /** Runs all work on a migration's connection, the only one that sees its uncommitted changes. */
  borrow(runner: QueryRunner | undefined): void;
  /** Closes the connections. More work opens new ones. */
  disconnect(): Promise<void>;
  /** Called inside `run`: how to write a change again, should a caller's rollback undo it. */
  keep(owner: object, change: KeptChange): void;
  close(): Promise<void>;
}

export interface KeptChange {
  redo(runner: QueryRunner): Promise<unknown>;
  /** Called if the change was undone and could not be redone, so another process may get the same values. */
  lost(): void;
}
