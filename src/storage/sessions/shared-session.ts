import type { EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import { execute } from '../sql/statements.js';
import { JoinedSession } from './joined-session.js';

const START = 'idgen_start';

/**
 * SQLite has one connection and one writer, so a refill joins whatever transaction is open.
 * To keep it when that transaction rolls back, we undo the caller's work to a savepoint, write
 * our changes again and commit them. The write lock is held throughout, so no other process
 * ever sees the counter go back.
 */
export class SharedSession extends JoinedSession {
  private readonly runner = this.dataSource.createQueryRunner();
  private endRollback = ignore;
  private depth = 0;

  protected get isInTransaction(): boolean {
    return this.runner.isTransactionActive;
  }

  protected listen(): EntitySubscriberInterface {
    return {
      afterTransactionStart: () =>
        this.depth++ === 0 ? execute(this.runner, `SAVEPOINT ${START}`).catch(ignore) : undefined,
      afterTransactionCommit: () => {
        this.leaveTransaction();
        if (!this.runner.isTransactionActive) this.uncommitted.clear();
      },
      beforeTransactionRollback: () => this.beforeRollback(),
      afterTransactionRollback: () => this.afterRollback(),
    };
  }

  protected async use<Result>(work: (runner: QueryRunner) => Promise<Result>): Promise<Result> {
    const result = await work(this.runner);
    // sql.js saves its file when a runner is released.
    if (!this.runner.isTransactionActive) await this.runner.release();
    return result;
  }

  private async beforeRollback(): Promise<void> {
    const earlier = this.queue.drained();
    this.holdQueueUntilRolledBack();
    await earlier;
    if (this.depth > 1 || this.uncommitted.size === 0) return;
    try {
      await execute(this.runner, `ROLLBACK TO ${START}`);
      await this.redo(this.runner);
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
    await this.redo(this.runner).catch(() => this.giveUp());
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
}
