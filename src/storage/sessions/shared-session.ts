import type { DataSource, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { closedError } from '../../common/errors.js';
import { SerialQueue } from '../../common/serial-queue.js';
import { ignore, withTimeLimit } from '../../common/time-limit.js';
import type { Fault } from '../dialect.js';
import { execute } from '../sql/statements.js';
import { databaseFailure, timeoutFailure } from './failures.js';
import type { KeptChange, Session, SessionLimits } from './session.js';

const START = 'idgen_start';

/**
 * SQLite has one connection and one writer, so a refill joins whatever transaction is open.
 * To keep it when that transaction rolls back, we undo the caller's work to a savepoint, write
 * our changes again and commit them. The write lock is held throughout, so no other process
 * ever sees the counter go back.
 */
export class SharedSession implements Session {
  readonly sharesConnection = true;
  private readonly runner: QueryRunner;
  private readonly uncommitted = new Map<object, KeptChange>();
  private readonly queue = new SerialQueue();
  private endRollback = ignore;
  private depth = 0;
  private closed = false;
  private readonly subscriber: EntitySubscriberInterface = {
    afterTransactionStart: () =>
      this.depth++ === 0 ? execute(this.runner, `SAVEPOINT ${START}`).catch(ignore) : undefined,
    afterTransactionCommit: () => {
      this.leaveTransaction();
      if (!this.runner.isTransactionActive) this.uncommitted.clear();
    },
    beforeTransactionRollback: () => this.beforeRollback(),
    afterTransactionRollback: () => this.afterRollback(),
  };

  constructor(
    private readonly dataSource: DataSource,
    private readonly limits: SessionLimits,
    private readonly classify: (error: unknown) => Fault | undefined,
  ) {
    this.runner = dataSource.createQueryRunner();
    dataSource.subscribers.push(this.subscriber);
  }

  async run<Result>(
    purpose: string,
    work: (runner: QueryRunner) => Promise<Result>,
    timeoutMs = this.limits.timeoutMs,
  ): Promise<Result> {
    if (this.closed) throw closedError();
    const turn = this.queue.run(async () => {
      const result = await work(this.runner);
      // sql.js saves its file when a runner is released.
      if (!this.runner.isTransactionActive) await this.runner.release();
      return result;
    });
    try {
      return await withTimeLimit(turn, timeoutMs, () => timeoutFailure(purpose, timeoutMs));
    } catch (error) {
      throw databaseFailure(purpose, error, this.classify(error));
    }
  }

  /** The driver's own busy timeout is the limit. */
  limit<Result>(
    purpose: string,
    _: QueryRunner,
    __: string,
    work: () => Promise<Result>,
  ): Promise<Result> {
    return work().catch((error: unknown) => {
      throw databaseFailure(purpose, error, this.classify(error));
    });
  }

  borrow(): void {}

  disconnect(): Promise<void> {
    return this.queue.drained();
  }

  keep(owner: object, change: KeptChange): void {
    if (this.runner.isTransactionActive) this.uncommitted.set(owner, change);
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.queue.drained();
    const index = this.dataSource.subscribers.indexOf(this.subscriber);
    if (index >= 0) this.dataSource.subscribers.splice(index, 1);
  }

  private async beforeRollback(): Promise<void> {
    const earlier = this.queue.drained();
    this.holdQueueUntilRolledBack();
    await earlier;
    if (this.depth > 1 || this.uncommitted.size === 0) return;
    try {
      await execute(this.runner, `ROLLBACK TO ${START}`);
      await this.redo();
      await execute(this.runner, 'COMMIT');
      this.uncommitted.clear();
    } catch {
      this.giveUp();
    }
    // TypeORM is about to roll back, and needs a transaction for that.
    await execute(this.runner, 'BEGIN').catch(ignore);
  }

  private async afterRollback(): Promise<void> {
    this.leaveTransaction();
    await this.redo().catch(() => this.giveUp());
    if (!this.runner.isTransactionActive) this.uncommitted.clear();
    this.endRollback();
  }

  /** A refill between our commit and TypeORM's rollback would be lost. */
  private holdQueueUntilRolledBack(): void {
    this.endRollback();
    const rolledBack = new Promise<void>((resolve) => (this.endRollback = resolve));
    // A rollback that fails never reports its end.
    const timer = setTimeout(this.endRollback, this.limits.timeoutMs / 2).unref();
    void this.queue.run(() => rolledBack.then(() => clearTimeout(timer)));
  }

  private leaveTransaction(): void {
    this.depth = this.runner.isTransactionActive ? Math.max(this.depth - 1, 1) : 0;
  }

  private async redo(): Promise<void> {
    for (const change of this.uncommitted.values()) await change.redo(this.runner);
  }

  private giveUp(): void {
    for (const change of this.uncommitted.values()) change.lost();
  }
}
