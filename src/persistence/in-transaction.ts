import type { EntityManager } from 'typeorm';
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
  // A new runner holds no connection yet. On SQLite it is the one that every caller shares.
  const runner = manager.queryRunner ?? manager.connection.createQueryRunner();
  if (!runner.isTransactionActive) return manager.transaction(work);
  const done = work(runner.manager);
  journal.guard(runner, done);
  return done;
}
