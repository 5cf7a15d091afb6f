import type {
  EntitySubscriberInterface,
  QueryRunner,
  TransactionCommitEvent,
  TransactionRollbackEvent,
} from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { ignore } from '../common/time-limit.js';
import { dialectOf } from '../dialects/index.js';
import { anyOf, subscribe, transactionDepth } from './typeorm/events.js';

interface Entry {
  depth: number;
  undo(): void;
  /** Whether it is still undone when a COMMIT fails, which may have gone through. */
  readonly survivesCommit: boolean;
}

const NO_ENTITY = anyOf([]);

/** Undoes what a write did to its objects when the transaction or savepoint rolls back. */
export class RollbackJournal implements EntitySubscriberInterface {
  private readonly entries = new WeakMap<QueryRunner, Entry[]>();
  private readonly running = new WeakMap<QueryRunner, Map<Promise<unknown>, number>>();

  listenTo(): string {
    return NO_ENTITY;
  }

  record(
    runner: QueryRunner,
    undo: () => void,
    { survivesCommit }: { survivesCommit: boolean },
  ): void {
    getOrCreate(this.entries, runner, (): Entry[] => []).push({
      depth: transactionDepth(runner),
      undo,
      survivesCommit,
    });
  }

  /** Holds a rollback until `work` ends. A statement that came after it would commit by itself. */
  guard(runner: QueryRunner, work: Promise<unknown>): void {
    const running = getOrCreate(this.running, runner, () => new Map<Promise<unknown>, number>());
    const settled: Promise<unknown> = work.catch(ignore).then(() => running.delete(settled));
    running.set(settled, transactionDepth(runner));
    // A data source without generated columns has no subscriber, except while insertAll runs.
    if (runner.connection.subscribers.includes(this)) return;
    const listener = { beforeTransactionRollback: this.beforeTransactionRollback.bind(this) };
    void settled.then(subscribe(runner.connection, listener));
  }

  // Before, because a rollback that fails on a dead connection reports no "after".
  async beforeTransactionRollback({ queryRunner }: TransactionRollbackEvent): Promise<void> {
    const depth = transactionDepth(queryRunner);
    for (const [work, startedAt] of this.running.get(queryRunner) ?? [])
      if (startedAt >= depth) await work;
    this.undoFrom(queryRunner, depth);
  }

  /** PostgreSQL answers a COMMIT after a swallowed error by rolling back, and reports success. */
  beforeTransactionCommit({ queryRunner }: TransactionCommitEvent): Promise<void> | undefined {
    if (!this.entries.has(queryRunner)) return undefined;
    const outer = transactionDepth(queryRunner) - 1;
    for (const entry of outer > 0 ? this.entries.get(queryRunner)! : [])
      entry.depth = Math.min(entry.depth, outer);
    if (outer > 0) return undefined;
    const entries = this.entries.get(queryRunner)!.filter(({ survivesCommit }) => survivesCommit);
    this.entries.set(queryRunner, entries);
    if (entries.length === 0) return undefined;
    return dialectOf(queryRunner.connection)
      ?.isAborted?.(queryRunner)
      .then((aborted) => (aborted ? this.undoFrom(queryRunner, 0) : undefined));
  }

  afterTransactionCommit({ queryRunner }: TransactionCommitEvent): void {
    if (!queryRunner.isTransactionActive) this.entries.delete(queryRunner);
  }

  private undoFrom(runner: QueryRunner, depth: number): void {
    const entries = this.entries.get(runner) ?? [];
    while (entries.length > 0 && entries.at(-1)!.depth >= depth) {
      try {
        entries.pop()!.undo();
      } catch {
        // An object that was frozen meanwhile must not stop the rollback.
      }
    }
  }
}
