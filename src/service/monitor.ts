import type { IdGenLogger } from '../common/logger.js';
import { type CounterPlan, describeArithmetic } from '../generators/counter/counter-catalog.js';
import { limitOf, shareUsed } from '../schema/position.js';
import { exhaustionWarning } from '../schema/status.js';
import type { CounterStats, RefillEvent } from './id-generator.service.js';

const QUIET_MS = 60_000;

/** Collects statistics and warns at each refill, so that handing out an id does no monitoring work. */
export class Monitor {
  readonly listeners = new Set<(event: RefillEvent) => void>();
  private readonly seen = new WeakMap<
    CounterPlan,
    { refills: number; used?: number; quietUntil?: number }
  >();

  private warnAt = 1;
  private plans = (): CounterPlan[] => [];

  constructor(private readonly logger: IdGenLogger) {}

  /** `plans` gives the counters that are in use at the time of asking. */
  watch(plans: () => CounterPlan[], warnAt: number): void {
    this.warnAt = warnAt;
    this.plans = plans;
    this.follow(plans());
  }

  follow(plans: readonly CounterPlan[]): void {
    for (const plan of plans) {
      this.seen.set(plan, { refills: 0 });
      plan.counter.onRefill = ({ seconds, highestId }): void =>
        this.record(plan, seconds, highestId);
    }
  }

  stats(): CounterStats[] {
    return this.plans().map((plan) => {
      const { spec, counter } = plan;
      const { quietUntil, ...seen } = this.seen.get(plan)!;
      const { issued, held, waits } = counter.pool;
      return { name: spec.name, issued, held, waits, ...seen };
    });
  }

  /** After a duplicate key, drops the cached ids, which are probably taken too. Warns at most once a minute. */
  collided(plan: CounterPlan, label: string): void {
    plan.counter.pool.discard();
    const seen = this.seen.get(plan);
    if (!seen || performance.now() < (seen.quietUntil ?? 0)) return;
    seen.quietUntil = performance.now() + QUIET_MS;
    const { kind, name, arithmetic } = plan.spec;
    this.logger.warn(
      `${label}: a value from ${kind} ${name} was already stored, so the cached ids were dropped. The counter may have drifted behind its table: run "nestjs-idgen resync".` +
        (kind === 'identity'
          ? ''
          : ` Or another writer's arithmetic is not ${describeArithmetic(arithmetic)}: give both the same optimizer and allocationSize.`),
    );
  }

  private record(plan: CounterPlan, seconds: number, highestId: bigint | undefined): void {
    const { kind, name } = plan.spec;
    const seen = this.seen.get(plan)!;
    seen.refills++;
    if (highestId !== undefined) {
      const limit = limitOf(plan, plan.counter.maximum);
      const used = shareUsed(highestId, plan.counter.lowestId, limit);
      if (used >= this.warnAt && (seen.used ?? 0) < this.warnAt)
        this.logger.warn(exhaustionWarning(`${kind} ${name}`, used, limit));
      seen.used = used;
    }
    for (const listener of this.listeners) {
      try {
        listener({ name, seconds, failed: highestId === undefined });
      } catch (error) {
        this.logger.warn(`An onRefill listener threw: ${String(error)}`);
      }
    }
  }
}
