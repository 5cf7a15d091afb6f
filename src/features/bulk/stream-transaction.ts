import type { EntityManager, QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import { WATCHES_ONLY } from '../../storage/sql/statements.js';
import { NO_ENTITY, subscribe, transactionDepth } from '../../writing/listeners.js';
import type { Transactions } from '../../writing/transactions.js';
import { onAbort, PATIENCE_MS, unlessAborted } from './abort.js';
import { dialectOf } from '../../dialects/index.js';

/**
 * Runs a stream in a transaction of its own. An abort before COMMIT rolls it back, and the promise settles
 * even if a generator or a subscriber delays the transaction's end.
 */
export async function inStreamTransaction(
  transactions: Transactions,
  manager: EntityManager,
  stop: AbortController,
  write: (runner: QueryRunner) => Promise<number>,
): Promise<number> {
  const { signal } = stop;
  const runner = await connected(manager, signal);
  let state = 'open' as 'open' | 'committing' | 'committed';
  let writing: Promise<number> | undefined;
  let mayLeave = ignore;
  const isOurs = (other: QueryRunner): boolean => other === runner && !!writing;
  const beginCommit = (): void => {
    signal.throwIfAborted();
    state = 'committing';
  };
  const endCommit = (isStored: boolean): void => {
    if (state !== 'committing') return;
    state = isStored ? 'committed' : 'open';
    if (signal.aborted) mayLeave();
  };
  const commitIsNoQuery = dialectOf(manager.connection)!.commitIsNoQuery;
  const unsubscribe = subscribe(manager.connection, {
    ...{ [WATCHES_ONLY]: true },
    listenTo: () => NO_ENTITY,
    beforeTransactionCommit({ queryRunner }) {
      if (commitIsNoQuery && isOurs(queryRunner) && transactionDepth(runner) === 1) beginCommit();
    },
    beforeQuery({ queryRunner, query }) {
      if (isOurs(queryRunner) && query === 'COMMIT') beginCommit();
    },
    afterQuery({ queryRunner, query, success }) {
      if (isOurs(queryRunner) && query === 'COMMIT') endCommit(!!success);
    },
    afterTransactionCommit({ queryRunner }) {
      if (isOurs(queryRunner)) endCommit(true);
    },
  });
  const ended = transactions
    .within(
      runner.manager,
      (inside) => (writing = write(inside)),
      (error) => stop.abort(error),
    )
    .finally(unsubscribe);
  // On a shared runner, wait for the end, or the caller's next statement would join a doomed transaction.
  if (manager.queryRunner) return ended;
  const released = ended.finally(() => runner.release());
  if (manager.connection.createQueryRunner() === runner) return released;

  return new Promise((resolve, reject) => {
    const leave = (): void => {
      if (state === 'committed') resolve(writing!);
      else if (state === 'open') reject(signal.reason as Error);
    };
    mayLeave = (): void =>
      void Promise.allSettled([writing]).then(() => setTimeout(leave, PATIENCE_MS).unref());
    released.finally(onAbort(signal, mayLeave)).then(resolve, reject);
  });
}

async function connected(manager: EntityManager, signal: AbortSignal): Promise<QueryRunner> {
  const runner = manager.queryRunner ?? manager.connection.createQueryRunner();
  // A released runner must not connect again. Its first query gives TypeORM's own error.
  if (runner.isReleased && manager.queryRunner) return runner;
  const connecting = runner.connect();
  try {
    await unlessAborted(connecting, signal);
    return runner;
  } catch (error) {
    // A pool request cannot be cancelled, and releasing the runner before it connects would leak the
    // connection.
    if (!manager.queryRunner) connecting.finally(() => runner.release()).catch(ignore);
    throw error;
  }
}
