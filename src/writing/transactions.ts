import type {
  EntityManager,
  EntitySubscriberInterface,
  QueryRunner,
  TransactionCommitEvent,
  TransactionRollbackEvent,
} from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { IdGenError } from '../common/errors.js';
import { ignore, settlesWithin } from '../common/time-limit.js';
import { dialectOf } from '../dialects/index.js';
import { evaluate } from '../storage/rows/stored-values.js';
import { isShared, WATCHES_ONLY } from '../storage/sql/statements.js';
import { NO_ENTITY, subscribe, transactionDepth } from './listeners.js';

interface Undo {
  depth: number;
  run(): void;
  /** Whether it still runs after a failed COMMIT, although the server may have committed. */
  readonly survivesCommit: boolean;
  readonly isAlsoForCommit?: boolean;
}

interface Work {
  /** The depth at which it began. */
  readonly depth: number;
  readonly ended: Promise<void>;
  readonly stop?: Stop;
}

/** A commit or rollback in progress, during which `isTransactionActive` is still true. */
interface Ending {
  /** The depth that it ends. On SQL Server, only a lower depth shows that a savepoint's rollback is over. */
  readonly depth: number;
  /** Work that began at this depth or deeper is refused. */
  readonly refusesFrom: number;
}

/** Aborts work that might wait forever, because its transaction is ending. */
type Stop = (reason: Error) => void;

const ENDS_TRANSACTION = /^(COMMIT|ROLLBACK);?$/i;
const STARTS_TRANSACTION = /^(BEGIN|START TRANSACTION)/i;

/**
 * Follows the callers' transactions. It keeps our statements inside the transaction that they were
 * meant for, and undoes what a write did to its objects when that rolls back.
 */
export class Transactions implements EntitySubscriberInterface {
  readonly [WATCHES_ONLY] = true;
  private readonly undos = new WeakMap<QueryRunner, Undo[]>();
  private readonly running = new WeakMap<QueryRunner, Set<Work>>();
  private readonly ending = new WeakMap<QueryRunner, Ending>();
  /** A token that identifies the open transaction, since a runner may start another one later. */
  private readonly current = new WeakMap<QueryRunner, object>();

  /** `timeoutMs` limits how long the end of a transaction waits for our work. */
  constructor(readonly timeoutMs: number) {}

  listenTo(): string {
    return NO_ENTITY;
  }

  onRollback(
    runner: QueryRunner,
    run: () => void,
    { survivesCommit }: { survivesCommit: boolean },
  ): void {
    getOrCreate(this.undos, runner, (): Undo[] => []).push({
      depth: transactionDepth(runner),
      run,
      survivesCommit,
    });
  }

  /** Runs `run` on a rollback, and also when the transaction is committed. */
  onEnd(runner: QueryRunner, run: () => void): void {
    const undo = {
      depth: transactionDepth(runner),
      run,
      survivesCommit: true,
      isAlsoForCommit: true,
    };
    getOrCreate(this.undos, runner, (): Undo[] => []).push(undo);
  }

  /**
   * Runs `work` in the transaction that is open, as `save` does, or else in a new one. A savepoint
   * of our own would catch the caller's rollback, and TypeORM's savepoints cannot overlap.
   */
  within<Result>(
    manager: EntityManager,
    work: (runner: QueryRunner) => Promise<Result>,
    stop?: Stop,
  ): Promise<Result> {
    const runner = openTransactionOf(manager);
    return runner
      ? this.join(runner, () => work(runner), stop)
      : manager.transaction(({ queryRunner }) => work(queryRunner!));
  }

  /**
   * Like `within`, for a call that TypeORM sends without a transaction. A shared runner gets no new
   * transaction, since its rollback would undo other callers' statements that have resolved meanwhile.
   */
  atomically<Result>(
    runner: QueryRunner,
    work: () => Promise<Result>,
    isolation?: 'READ COMMITTED',
  ): Promise<Result> {
    if (runner.isTransactionActive) return this.join(runner, work);
    if (isShared(runner)) return work();
    return isolation
      ? runner.manager.transaction(isolation, work)
      : runner.manager.transaction(work);
  }

  /**
   * Makes the runner's COMMIT or ROLLBACK wait for `work`, whose later statements would otherwise run in
   * autocommit mode.
   */
  async join<Result>(
    runner: QueryRunner,
    work: () => Promise<Result>,
    stop?: Stop,
  ): Promise<Result> {
    if (!runner.isTransactionActive) return work();
    const check = this.checkOf(runner);
    // On a data source without generated columns, we are subscribed only while `work` runs.
    const unsubscribe = runner.connection.subscribers.includes(this)
      ? undefined
      : subscribe(runner.connection, Object.create(this) as this);
    const running = getOrCreate(this.running, runner, () => new Set<Work>());
    let end = ignore;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const entry = { depth: transactionDepth(runner), ended, stop };
    running.add(entry);
    try {
      // A COMMIT or ROLLBACK that is already on its way is answered before this query, so `check` sees it.
      if (unsubscribe) await evaluate(dialectOf(runner.connection)!.syntax, runner, '1');
      check();
      return await work();
    } finally {
      running.delete(entry);
      end();
      unsubscribe?.();
    }
  }

  /** Gives a function that throws once the transaction that is open now has begun to end. */
  checkOf(runner: QueryRunner): () => void {
    const depth = transactionDepth(runner);
    // If we are subscribed only while a write runs, we may have missed the end of the last transaction,
    // which leaves `ending` stale.
    if (!runner.connection.subscribers.includes(this) && !this.running.get(runner)?.size)
      this.ending.delete(runner);
    const transaction = getOrCreate(this.current, runner, () => ({}));
    const isEnding = (): boolean => {
      const ending = this.ending.get(runner);
      return !!ending && depth >= ending.refusesFrom && transactionDepth(runner) >= ending.depth;
    };
    return () => {
      if (
        runner.isTransactionActive &&
        !runner.isReleased &&
        this.current.get(runner) === transaction &&
        !isEnding() &&
        transactionDepth(runner) >= depth
      )
        return;
      throw endedError();
    };
  }

  beforeQuery({ query, queryRunner }: { query: string; queryRunner: QueryRunner }): void {
    if (STARTS_TRANSACTION.test(query)) this.ending.delete(queryRunner);
    else if (ENDS_TRANSACTION.test(query)) this.noteEnd(queryRunner);
  }

  /**
   * Handles errors that end the transaction on the server while TypeORM still calls it active. The
   * application may swallow one, and a rollback may never follow: one to a savepoint fails, as that is
   * gone.
   */
  afterQuery({
    error,
    query,
    queryRunner,
  }: {
    error?: unknown;
    query: string;
    queryRunner: QueryRunner;
  }): void {
    if (!error || !dialectOf(queryRunner.connection)?.endsTransaction?.(error, query)) return;
    this.noteEnd(queryRunner);
    this.undoFrom(queryRunner, 0);
  }

  afterTransactionStart({ queryRunner }: TransactionCommitEvent): void {
    this.ending.delete(queryRunner);
  }

  // Restore objects before the rollback: one that fails on a dead connection fires no
  // `afterTransactionRollback`.
  async beforeTransactionRollback({ queryRunner }: TransactionRollbackEvent): Promise<void> {
    const depth = transactionDepth(queryRunner);
    if (this.running.get(queryRunner)?.size) {
      // Work that this rollback would undo fails at its next statement.
      this.ending.set(queryRunner, { depth, refusesFrom: depth });
      this.stopFrom(queryRunner, depth);
      await this.workEnded(queryRunner, depth);
    }
    this.ending.set(queryRunner, { depth, refusesFrom: 0 });
    this.undoFrom(queryRunner, depth);
  }

  afterTransactionRollback({ queryRunner }: TransactionRollbackEvent): void {
    this.ending.delete(queryRunner);
    if (!queryRunner.isTransactionActive) this.current.delete(queryRunner);
  }

  beforeTransactionCommit({ queryRunner }: TransactionCommitEvent): Promise<void> | undefined {
    const depth = transactionDepth(queryRunner);
    return this.running.get(queryRunner)?.size
      ? this.workEnded(queryRunner, depth).then(() => this.prepareCommit(queryRunner, depth))
      : this.prepareCommit(queryRunner, depth);
  }

  afterTransactionCommit({ queryRunner }: TransactionCommitEvent): void {
    this.ending.delete(queryRunner);
    if (queryRunner.isTransactionActive) return;
    for (const undo of this.undos.get(queryRunner) ?? []) if (undo.isAlsoForCommit) undo.run();
    this.undos.delete(queryRunner);
    this.current.delete(queryRunner);
  }

  private noteEnd(runner: QueryRunner): void {
    if (!runner.isTransactionActive) return;
    this.ending.set(runner, { depth: 0, refusesFrom: 0 });
    this.current.delete(runner);
  }

  /** PostgreSQL answers a COMMIT after a swallowed error by rolling back, and reports success. */
  private prepareCommit(runner: QueryRunner, depth: number): Promise<void> | undefined {
    const undos = this.undos.get(runner);
    if (!undos) return undefined;
    if (depth > 1)
      return void undos.forEach((undo) => (undo.depth = Math.min(undo.depth, depth - 1)));
    const surviving = undos.filter(({ survivesCommit }) => survivesCommit);
    this.undos.set(runner, surviving);
    if (surviving.length === 0) return undefined;
    return dialectOf(runner.connection)
      ?.isAborted?.(runner)
      .then((aborted) => (aborted ? this.undoFrom(runner, 0) : undefined));
  }

  private async workEnded(runner: QueryRunner, depth: number): Promise<void> {
    const all = async (): Promise<void> => {
      // A Set's iterator also comes to the work that joins meanwhile.
      for (const work of this.running.get(runner)!) if (work.depth >= depth) await work.ended;
    };
    if (!(await settlesWithin(all(), this.timeoutMs))) this.stopFrom(runner, depth);
  }

  private stopFrom(runner: QueryRunner, depth: number): void {
    for (const work of this.running.get(runner)!)
      if (work.depth >= depth) work.stop?.(endedError());
  }

  private undoFrom(runner: QueryRunner, depth: number): void {
    const undos = this.undos.get(runner) ?? [];
    while (undos.length > 0 && undos.at(-1)!.depth >= depth) {
      try {
        undos.pop()!.run();
      } catch {
        // An object that was frozen meanwhile must not stop the rollback.
      }
    }
  }
}

export function endedError(): IdGenError {
  return new IdGenError(
    'TRANSACTION_REQUIRED',
    'The transaction of this write has ended, or is ending. Await every write before its transaction ends; with several branches, use Promise.allSettled. A database error that was caught can end it too.',
  );
}

export function openTransactionOf(manager: EntityManager): QueryRunner | undefined {
  // A new runner holds no connection yet. On SQLite it is the one that every caller shares.
  const runner = manager.queryRunner ?? manager.connection.createQueryRunner();
  return runner.isTransactionActive ? runner : undefined;
}
