import { setTimeout as sleep } from 'node:timers/promises';
import { IdGenError } from '../common/errors.js';
import type { WorkerLease } from './worker-lease.js';

const TICKS_PER_MILLISECOND = 4096;
const TOLERATED_STEP_BACK_MS = 5000;
const RENEWALS_PER_TICK = 3;

export interface Tick {
  readonly millis: number;
  readonly worker: number;
  readonly sequence: number;
}

/** Gives out triples of time, worker and sequence that no process ever gets again. */
export class SnowflakeClock {
  private millis = 0;
  private sequence = 0;
  private worker = -1;

  constructor(private readonly lease: WorkerLease) {}

  /** Returns `undefined` if the lease must first be renewed, or the clock must first catch up. */
  tryTick(): Tick | undefined {
    const lease = this.lease.current;
    if (!lease || performance.now() >= lease.validUntil) return undefined;
    const now = Date.now();
    // While the clock is behind, time goes on from the last tick.
    const full = this.sequence + 1 === TICKS_PER_MILLISECOND || lease.worker !== this.worker;
    const millis = Math.max(now, full ? this.millis + 1 : this.millis, lease.reservedFrom + 1);
    if (millis - now > TOLERATED_STEP_BACK_MS) {
      throw new IdGenError(
        'CLOCK_MOVED_BACK',
        `This machine's clock is ${millis - now} ms behind the last Snowflake id; up to ${TOLERATED_STEP_BACK_MS} ms is tolerated. Correct the clock, or restart the process to take another worker number.`,
      );
    }
    if (millis > lease.reservedUntil) return undefined;
    this.sequence = millis === this.millis ? this.sequence + 1 : 0;
    this.millis = millis;
    this.worker = lease.worker;
    return { millis, worker: lease.worker, sequence: this.sequence };
  }

  async tick(): Promise<Tick> {
    for (let renewals = 0; ; renewals++) {
      const tick = this.tryTick();
      if (tick) return tick;
      if (renewals === RENEWALS_PER_TICK) {
        throw new IdGenError(
          'TIMEOUT',
          'The Snowflake worker lease keeps running out before it can be used. Raise workerLeaseMs above the time of a round trip, then retry.',
        );
      }
      await sleep(renewals);
      await this.lease.renew();
    }
  }

  close(): Promise<void> {
    return this.lease.close(() => this.millis);
  }
}
