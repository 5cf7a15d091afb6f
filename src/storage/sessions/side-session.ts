import { setTimeout as sleep } from 'node:timers/promises';
import type { DataSource, QueryRunner } from 'typeorm';
import { closedError, IdGenError } from '../../common/errors.js';
import { withTimeLimit } from '../../common/time-limit.js';
import type { Fault, Session, SessionLimits } from '../dialect.js';
import { databaseFailure, timeoutFailure } from './failures.js';
import { type Abort, type PoolDriver, SidePool } from './side-pool.js';

const CONFLICT_RETRIES = 8;

type Work<Result> = (runner: QueryRunner) => Promise<Result>;

interface Generation {
  readonly pool: SidePool;
  readonly running: Set<Promise<unknown>>;
}

/** The session of a database server: time limits and retries around a side pool. */
export class SideSession implements Session {
  readonly sharesConnection = false;
  private current?: Generation;
  private readonly closing = new Set<Promise<void>>();
  private closed = false;

  constructor(
    private readonly application: DataSource,
    private readonly driver: PoolDriver,
    private readonly limits: SessionLimits,
    private readonly classify: (error: unknown) => Fault | undefined,
  ) {}

  async run<Result>(
    purpose: string,
    work: Work<Result>,
    timeoutMs = this.limits.timeoutMs,
  ): Promise<Result> {
    const deadline = performance.now() + timeoutMs;
    let reconnected = false;
    for (let conflicts = 0; ;) {
      if (this.closed) throw closedError();
      const generation = (this.current ??= this.open());
      const left = deadline - performance.now();
      try {
        // A connection that died in silence gets half the time, so that a new one has the rest.
        return await this.attempt(generation, work, reconnected ? left : left / 2, () =>
          timeoutFailure(purpose, timeoutMs),
        );
      } catch (error) {
        const timedOut = error instanceof IdGenError && error.code === 'TIMEOUT';
        const fault = timedOut ? 'connection' : this.classify(error);
        // Idle connections usually die together, so all of them are replaced.
        if (fault === 'connection' || generation.pool.failedToOpen) this.retire(generation);
        if (fault === 'connection' && !reconnected) reconnected = true;
        else if (fault === 'conflict' && conflicts++ < CONFLICT_RETRIES)
          await sleep(Math.random() * 2 ** conflicts);
        else throw databaseFailure(purpose, error, fault);
      }
    }
  }

  keep(): void {
    // Each statement is committed by itself, so no caller can undo it.
  }

  async close(): Promise<void> {
    this.closed = true;
    if (this.current) this.retire(this.current);
    await Promise.all(this.closing);
  }

  private open(): Generation {
    const { maxConnections, timeoutMs } = this.limits;
    return {
      pool: new SidePool(this.application, this.driver, maxConnections, timeoutMs),
      running: new Set(),
    };
  }

  private async attempt<Result>(
    { pool, running }: Generation,
    work: Work<Result>,
    ms: number,
    timeout: () => Error,
  ): Promise<Result> {
    const signal: Abort = { aborted: false };
    const attempt = withTimeLimit(pool.use(work, signal), Math.max(ms, 1), () => {
      signal.aborted = true;
      signal.onAbort?.();
      return timeout();
    });
    running.add(attempt);
    try {
      return await attempt;
    } finally {
      running.delete(attempt);
    }
  }

  private retire(generation: Generation): void {
    if (this.current !== generation) return;
    this.current = undefined;
    const closing = Promise.allSettled(generation.running)
      .then(() => generation.pool.close())
      .finally(() => this.closing.delete(closing));
    this.closing.add(closing);
  }
}
