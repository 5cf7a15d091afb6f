import type { EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { WATCHES_ONLY } from '../sql/statements.js';
import { JoinedSession } from './joined-session.js';

const nothing = (): Promise<void> => Promise.resolve();

/**
 * PGlite's runners share one session, and each runner believes that the transaction is its own. No other
 * process can see a counter go back, so it is enough to redo changes after a rollback.
 */
export class EmbeddedSession extends JoinedSession {
  private readonly inTransaction = new Set<QueryRunner>();
  private mayBeUndone = false;

  protected get isInTransaction(): boolean {
    return this.inTransaction.size > 0;
  }

  protected listen(): EntitySubscriberInterface {
    return {
      beforeTransactionStart: ({ queryRunner }) => void this.inTransaction.add(queryRunner),
      afterTransactionCommit: () => this.settle(),
      afterTransactionRollback: () => {
        this.mayBeUndone = true;
        return this.settle();
      },
      // The COMMIT of a transaction in which a statement failed is a rollback too.
      afterQuery: ({ success }) => void (this.mayBeUndone ||= !success),
      [WATCHES_ONLY]: true,
    } as EntitySubscriberInterface;
  }

  protected async use<Result>(work: (runner: QueryRunner) => Promise<Result>): Promise<Result> {
    // A COMMIT or ROLLBACK of ours would end a caller's transaction.
    const runner = Object.assign(this.dataSource.createQueryRunner('master'), {
      isTransactionActive: true,
      startTransaction: nothing,
      commitTransaction: nothing,
      rollbackTransaction: nothing,
    });
    try {
      return await work(runner);
    } finally {
      await runner.release();
    }
  }

  /** Runs in the queue, so that work still running when the transaction ended is redone too. */
  private settle(): Promise<void> {
    return this.queue.run(async () => {
      if (this.mayBeUndone)
        await this.use((runner) => this.redo(runner)).catch(() => this.giveUp());
      for (const runner of this.inTransaction)
        if (!runner.isTransactionActive) this.inTransaction.delete(runner);
      if (this.isInTransaction) return;
      this.uncommitted.clear();
      this.mayBeUndone = false;
    });
  }
}
