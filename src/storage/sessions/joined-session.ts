import type { DataSource, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { closedError } from '../../common/errors.js';
import { SerialQueue } from '../../common/serial-queue.js';
import { withTimeLimit } from '../../common/time-limit.js';
import type { Fault } from '../dialect.js';
import { databaseFailure, timeoutFailure } from './failures.js';
import type { KeptChange, Session, SessionLimits } from './session.js';

/** On a database with one connection, work joins whatever transaction is open, and is redone if that rolls back. */
export abstract class JoinedSession implements Session {
  readonly sharesConnection = true;
  protected readonly uncommitted = new Map<object, KeptChange>();
  protected readonly queue = new SerialQueue();
  private readonly subscriber = this.listen();
  private closed = false;

  constructor(
    protected readonly dataSource: DataSource,
    protected readonly limits: SessionLimits,
    private readonly classify: (error: unknown) => Fault | undefined,
  ) {
    dataSource.subscribers.push(this.subscriber);
  }

  protected abstract get isInTransaction(): boolean;
  protected abstract listen(): EntitySubscriberInterface;
  protected abstract use<Result>(work: (runner: QueryRunner) => Promise<Result>): Promise<Result>;

  async run<Result>(
    purpose: string,
    work: (runner: QueryRunner) => Promise<Result>,
    timeoutMs = this.limits.timeoutMs,
  ): Promise<Result> {
    if (this.closed) throw closedError();
    const turn = this.queue.run(() => this.use(work));
    try {
      return await withTimeLimit(turn, timeoutMs, () => timeoutFailure(purpose, timeoutMs));
    } catch (error) {
      throw databaseFailure(purpose, error, this.classify(error));
    }
  }

  /** SQLite's busy timeout is the limit, and PGlite has nobody to wait for. */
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
    if (this.isInTransaction) this.uncommitted.set(owner, change);
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.queue.drained();
    const index = this.dataSource.subscribers.indexOf(this.subscriber);
    if (index >= 0) this.dataSource.subscribers.splice(index, 1);
  }

  protected async redo(runner: QueryRunner): Promise<void> {
    for (const change of this.uncommitted.values()) await change.redo(runner);
  }

  protected giveUp(): void {
    for (const change of this.uncommitted.values()) change.lost();
  }
}
