import { AsyncLocalStorage } from 'node:async_hooks';
import type { EntityManager } from 'typeorm';
import { IdGenError } from '../common/errors.js';
import { ignore, withTimeLimit } from '../common/time-limit.js';
import { dialectOf } from '../dialects/index.js';

// A generator that queries through an injected repository needs a second connection, and deadlocks if the
// writes that wait for it hold the whole pool. Only the wait for a connection has a time limit, since a
// generator may be slow for other reasons.

/** Fails the write whose generator is running. */
const failWrite = new AsyncLocalStorage<(error: Error) => void>();
let watched = 0;

/** Runs one of the application's generators, with a time limit on its waits for a full pool. */
export function watchingPool<Result>(
  manager: EntityManager,
  work: () => Promise<Result>,
): Promise<Result> {
  const { queryRunner, connection } = manager;
  // Up to Node 22, an AsyncLocalStorage slows every promise while it is on.
  if (!queryRunner?.isTransactionActive || !dialectOf(connection)?.isPoolFull?.(connection))
    return work();
  watched++;
  return new Promise<Result>(
    (resolve, reject) => void failWrite.run(reject, work).then(resolve, reject),
  ).finally(() => {
    if (--watched === 0) failWrite.disable();
  });
}

/** Called for each connection request. Fails the write if a watched generator's request times out. */
export function limitPoolWait(connecting: Promise<unknown>, timeoutMs: number): void {
  const fail = failWrite.getStore();
  if (!fail) return;
  const timeout = (): IdGenError =>
    new IdGenError(
      'TIMEOUT',
      `its generator waited ${timeoutMs} ms for a connection, while transactions such as its own write's held the whole pool. Query through context.manager, and not through an injected repository or data source.`,
    );
  withTimeLimit(connecting.catch(ignore), timeoutMs, timeout).catch(fail);
}
