import { randomUUID } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import { closedError, IdGenError } from '../common/errors.js';
import { ignore } from '../common/time-limit.js';
import type { Session } from '../storage/sessions/session.js';
import type { WorkerClaim, WorkerTable } from '../storage/tables/worker-table.js';

const WORKER_COUNT = 1024;
/** The share of a lease that is used. The rest covers clocks that run at different speeds. */
const USABLE_SHARE = 0.8;

export interface Lease {
  readonly worker: number;
  /** Ids may carry timestamps after `reservedFrom`, up to `reservedUntil`. */
  readonly reservedFrom: number;
  readonly reservedUntil: number;
  /** By `performance.now()`. */
  readonly validUntil: number;
}

/**
 * This process's Snowflake worker number. A lease also reserves a span of timestamps, and the number's next
 * holder starts after that span. So ids stay unique even if clocks disagree.
 */
export class WorkerLease {
  current?: Lease;
  private holder = '';
  private renewal?: Promise<void>;
  private timer?: NodeJS.Timeout;
  private closed = false;

  constructor(
    private readonly table: WorkerTable,
    private readonly session: Session,
    private readonly leaseMs: number,
  ) {}

  /** Extends the lease, or takes a new one when it has passed to another process. */
  renew(): Promise<void> {
    if (this.closed) return Promise.reject(closedError());
    this.timer ??= setInterval(() => void this.renew().catch(ignore), this.leaseMs / 3).unref();
    return (this.renewal ??= this.table
      .prepare()
      .then(() =>
        this.session.run('lease a Snowflake worker number', (runner) =>
          this.extendOrAcquire(runner),
        ),
      )
      .then((lease) => void (this.current = lease))
      .finally(() => (this.renewal = undefined)));
  }

  /** Frees the number, and the timestamps after `lastUsed`, for the next process. */
  async close(lastUsed: () => number): Promise<void> {
    this.closed = true;
    clearInterval(this.timer);
    await this.renewal?.catch(ignore);
    const lease = this.current;
    this.current = undefined;
    if (!lease) return;
    const claim = {
      worker: lease.worker,
      holder: this.holder,
      leaseMs: -1,
      reservedUntil: Math.max(lastUsed(), lease.reservedFrom),
    };
    // If this fails, the lease runs out by itself.
    await this.session
      .run('return a Snowflake worker number', (runner) => this.table.renew(runner, claim))
      .catch(ignore);
  }

  private async extendOrAcquire(runner: QueryRunner): Promise<Lease> {
    const { current, holder, leaseMs } = this;
    const validUntil = performance.now() + leaseMs * USABLE_SHARE;
    if (current) {
      const reservedUntil = Math.max(current.reservedUntil, Date.now() + leaseMs);
      const claim = { worker: current.worker, holder, leaseMs, reservedUntil };
      if (await this.table.renew(runner, claim))
        return this.kept(claim, { ...current, reservedUntil, validUntil });
      this.current = undefined;
    }
    return this.acquire(runner, validUntil);
  }

  private async acquire(runner: QueryRunner, validUntil: number): Promise<Lease> {
    const rows = new Map((await this.table.list(runner)).map((row) => [row.worker, row]));
    for (let worker = 0; worker < WORKER_COUNT; worker++) {
      const { expired = true, reservedUntil: reservedFrom = 0 } = rows.get(worker) ?? {};
      const now = Date.now();
      if (!expired || reservedFrom >= now) continue;
      const claim = {
        worker,
        holder: randomUUID(),
        leaseMs: this.leaseMs,
        reservedUntil: now + this.leaseMs,
      };
      if (!(await this.table.claim(runner, claim, reservedFrom))) continue;
      this.holder = claim.holder;
      return this.kept(claim, {
        worker,
        reservedFrom,
        reservedUntil: claim.reservedUntil,
        validUntil,
      });
    }
    throw new IdGenError(
      'NO_WORKER_AVAILABLE',
      `All ${WORKER_COUNT} worker numbers in ${this.table.label} are leased, or were last used at a time that this machine's clock has not reached. Check the clock, or stop other processes and retry.`,
    );
  }

  private kept(claim: WorkerClaim, lease: Lease): Lease {
    this.session.keep(this, {
      redo: async (runner) =>
        (await this.table.renew(runner, claim)) ||
        this.table.claim(runner, claim, lease.reservedFrom),
      lost: () => (this.current = undefined),
    });
    return lease;
  }
}
