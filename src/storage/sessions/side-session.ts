import { setTimeout as sleep } from 'node:timers/promises';
import type { DataSource, QueryRunner } from 'typeorm';
import { closedError, IdGenError } from '../../common/errors.js';
import { ignore, settlesWithin, withTimeLimit } from '../../common/time-limit.js';
import type { Fault } from '../dialect.js';
import { databaseFailure, lockTimeout, timeoutFailure } from './failures.js';
import type { Session, SessionLimits } from './session.js';
import { type Abort, type PoolDriver, SidePool } from './side-pool.js';

const CONFLICT_RETRIES = 8;
const CANCEL_MS = 1000;
/**
 * The pauses before each cancel request. It is repeated, since one that arrives between two
 * statements stops neither.
 */
const INTERRUPT_PAUSES_MS = [50, 250, 700];

type Work<Result> = (runner: QueryRunner) => Promise<Result>;

interface Generation {
  readonly pool: SidePool;
  readonly running: Set<Promise<unknown>>;
}

/** The session of a database server: time limits and retries around a side pool. */
export class SideSession implements Session {
  private borrowed?: QueryRunner;
  private current?: Generation;
  private readonly closing = new Set<Promise<void>>();
  private closed = false;

  constructor(
    private readonly application: DataSource,
    private readonly driver: PoolDriver,
    private readonly limits: SessionLimits,
    private readonly classify: (error: unknown) => Fault | undefined,
  ) {}

  get sharesConnection(): boolean {
    return this.borrowed?.isReleased === false;
  }

  async run<Result>(
    purpose: string,
    work: Work<Result>,
    timeoutMs: number = this.limits.timeoutMs,
  ): Promise<Result> {
    if (this.sharesConnection) {
      const runner = this.borrowed!;
      return this.limit(purpose, runner, '', () => work(runner), timeoutMs);
    }
    const deadline = performance.now() + timeoutMs;
    const patientUntil = performance.now() + Math.min(timeoutMs, this.limits.timeoutMs) / 2;
    let reconnected = false;
    for (let conflicts = 0; ;) {
      if (this.closed) throw closedError();
      const generation = (this.current ??= this.open());
      const left = deadline - performance.now();
      try {
        // The first attempt gets half the time, so that a new connection has the rest if this one is
        // silently dead.
        return await this.attempt(
          generation,
          conflicts > 0 && this.driver.isolatesEachTransaction ? readCommitted(work) : work,
          reconnected ? left : left / 2,
          () => timeoutFailure(purpose, timeoutMs),
        );
      } catch (error) {
        const timedOut = error instanceof IdGenError && error.code === 'TIMEOUT';
        const fault = timedOut ? 'connection' : this.classify(error);
        // Idle connections usually die together, so all of them are replaced.
        if (fault === 'connection' || generation.pool.failedToOpen) this.retire(generation);
        if (fault === 'connection' && !reconnected) reconnected = true;
        else if (
          fault === 'conflict' &&
          (conflicts++ < CONFLICT_RETRIES ||
            (this.driver.racesForRows && performance.now() < patientUntil))
        )
          await sleep(Math.random() * 2 ** (conflicts > CONFLICT_RETRIES ? 5 : conflicts));
        else throw databaseFailure(purpose, error, fault);
      }
    }
  }

  keep(): void {
    // Each statement is committed by itself, so no caller can undo it.
  }

  async limit<Result>(
    purpose: string,
    runner: QueryRunner,
    marker: string,
    work: () => Promise<Result>,
    ms: number = this.limits.timeoutMs,
  ): Promise<Result> {
    const running = work();
    let stopping: Promise<void> | undefined;
    const timer = setInterval(() => {
      stopping ??= this.stop(runner, marker, running).then((wasOurs) => {
        if (!wasOurs) stopping = undefined;
      }, ignore);
    }, ms);
    try {
      return await running;
    } catch (error) {
      throw stopping
        ? lockTimeout(purpose, ms, error)
        : databaseFailure(purpose, error, this.classify(error));
    } finally {
      clearInterval(timer);
      // A cancel request that is still in flight would hit the caller's next statement.
      if (stopping) await stopping;
    }
  }

  async interrupt(runner: QueryRunner, work: Promise<unknown>): Promise<void> {
    const connection: unknown = this.driver.connectionOf?.(runner) ?? (await runner.connect());
    for (const ms of INTERRUPT_PAUSES_MS) {
      const hasEnded = await settlesWithin(work, ms);
      if (runner.isReleased || !runner.isTransactionActive) return;
      // An abandoned listener may still be running a statement on the connection.
      if (hasEnded && this.driver.currentSql(connection) === undefined) return;
      await this.cancel(connection);
    }
  }

  borrow(runner: QueryRunner | undefined): void {
    this.borrowed = runner;
  }

  async disconnect(): Promise<void> {
    if (this.current) this.retire(this.current);
    await Promise.all(this.closing);
  }

  close(): Promise<void> {
    this.closed = true;
    return this.disconnect();
  }

  /**
   * Cancels from outside: no setting can limit the statement from within, and a lock timeout restarts while
   * the statement moves up the lock queue.
   */
  private async stop(
    runner: QueryRunner,
    marker: string,
    running: Promise<unknown>,
  ): Promise<boolean> {
    const connection: unknown = this.driver.connectionOf?.(runner) ?? (await runner.connect());
    if (this.driver.currentSql(connection)?.includes(marker) === false) return false;
    await this.cancel(connection);
    if (!(await settlesWithin(running, CANCEL_MS))) this.driver.destroy?.(connection);
    return true;
  }

  private async cancel(connection: unknown): Promise<void> {
    let pool: SidePool | undefined;
    const cancelling = this.driver.cancel(connection, (sql) => {
      pool ??= new SidePool(this.application, this.driver, 1, CANCEL_MS);
      return pool.use((runner) => runner.query(sql), { aborted: false });
    });
    await settlesWithin(cancelling, CANCEL_MS);
    await pool?.close();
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
      const { connection } = signal;
      // Closing alone would leave the statement waiting on the server.
      if (connection)
        running.add(this.cancel(connection).then(() => this.driver.destroy?.(connection)));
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

function readCommitted<Result>(work: Work<Result>): Work<Result> {
  return (runner) => runner.manager.transaction('READ COMMITTED', () => work(runner));
}
