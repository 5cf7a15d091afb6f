import type { EntityManager, QueryRunner } from 'typeorm';
import type { RollbackJournal } from './rollback-journal.js';

/**
 * Runs `work` in the transaction that is open, as `save` does, or else in a new one. A savepoint
 * of our own would catch the caller's rollback, and TypeORM's savepoints cannot overlap.
 */
export function inTransaction<Result>(
  manager: EntityManager,
  journal: RollbackJournal,
  work: (manager: EntityManager) => Promise<Result>,
): Promise<Result> {
  const runner = openTransactionOf(manager);
  if (!runner) return manager.transaction(work);
  const done = work(runner.manager);
  journal.guard(runner, done);
  return done;
}

export function openTransactionOf(manager: EntityManager): QueryRunner | undefined {
  // A new runner holds no connection yet. On SQLite it is the one that every caller shares.
  const runner = manager.queryRunner ?? manager.connection.createQueryRunner();
  return runner.isTransactionActive ? runner : undefined;
}
