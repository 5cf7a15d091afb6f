import type { QueryRunner } from 'typeorm';
import { IdGenError } from '../common/errors.js';
import {
  alignUp,
  applyLinear,
  INT64_MAX,
  largest,
  smallest,
  type Stride,
} from '../common/integers.js';
import { ignore } from '../common/time-limit.js';
import type { CounterStore } from '../storage/counters/counter-store.js';
import type { Session } from '../storage/sessions/session.js';
import { BlockPool } from './block-pool.js';
import { type Id, IdCache } from './id-cache.js';
import type { Block, Optimizer } from './optimizer.js';

const FETCHES_WITHOUT_PROGRESS = 3;
/** How long a transaction waits for a refill before it draws its own ids. Shorter if one just had to. */
const PATIENCE_MS = { usual: 1000, starved: 10 };
const STARVED_FOR_MS = 10_000;
/** TRUNCATE may set a column's own sequence back, so ids from it are not kept for long. */
const COLUMN_IDS_KEPT_MS = 1000;

export interface CounterSettings {
  readonly label: string;
  readonly store: CounterStore;
  readonly optimizer: Optimizer;
  readonly session: Session;
  readonly lowestId: bigint;
  readonly maxPrefetch: number;
  readonly timeoutMs: number;
  /** The counter is a column's own sequence, from which the column's default draws too. Each value is one id. */
  readonly isColumnsOwn?: boolean;
}

export interface Refill {
  readonly seconds: number;
  /** Absent when the refill failed. */
  readonly highestId?: bigint;
}

/** A sequence or counter row: joins a store, an optimizer and a pool. */
export class Counter {
  readonly pool: BlockPool;
  /** The highest value that the store can reach. */
  maximum = INT64_MAX;
  lowestId: bigint;
  /** The step and offset of the auto-increment that this counter replaces. Other ids are skipped. */
  stride?: Stride;
  /**
   * Checks that start-up skipped. They run before each fetch until they pass once. On a caller's connection
   * they only read, and return whether the counter is usable as it is.
   */
  pendingChecks?: (runner?: QueryRunner) => Promise<boolean>;
  onRefill?: (refill: Refill) => void;
  /** No id up to this one is handed out again, whatever the database says. */
  private highWater: bigint;
  private lastValue?: bigint;
  private starvedUntil = 0;
  private expiry?: NodeJS.Timeout;

  constructor(private readonly settings: CounterSettings) {
    const { optimizer, lowestId, maxPrefetch, isColumnsOwn } = settings;
    this.lowestId = lowestId;
    this.highWater = lowestId - 1n;
    this.pool = new BlockPool(
      (count) => this.reserve(count),
      Number(optimizer.size),
      maxPrefetch,
      isColumnsOwn,
    );
  }

  /**
   * Behind a pooler, transactions that wait for a refill can hold every server connection. So after a long
   * wait, a transaction draws on its own connection. Those ids are not shared, since they are durable only
   * once it commits.
   */
  take(count: number, runner?: QueryRunner): Promise<Id[]> {
    const { store, session, timeoutMs } = this.settings;
    this.pool.prefetches = !session.sharesConnection;
    if (!runner?.isTransactionActive || !store.fetchWithin || session.sharesConnection)
      return this.pool.take(count);
    const patience =
      performance.now() < this.starvedUntil ? PATIENCE_MS.starved : PATIENCE_MS.usual;
    return this.pool.take(count, {
      afterMs: Math.min(patience, timeoutMs / 2),
      take: (missing) => this.drawWithin(runner, missing),
    });
  }

  /** Forgets all that this process has drawn, for a counter that is set back in a test. */
  async restart(setBack: () => Promise<boolean>): Promise<void> {
    await this.pool.drain();
    if (!(await setBack())) return;
    this.lowestId = this.settings.lowestId;
    this.highWater = this.lowestId - 1n;
    this.lastValue = undefined;
  }

  /** Applies the counter's range as read from the database. */
  follow({ maximum, negativeStart }: { maximum: bigint; negativeStart?: bigint }): void {
    this.maximum = maximum;
    if (negativeStart === undefined || this.lowestId !== 1n || this.highWater !== 0n) return;
    this.lowestId = negativeStart;
    this.highWater = negativeStart - 1n;
  }

  /** The highest id that this process has drawn or skipped. The counter is past it. */
  get reached(): bigint {
    return this.highWater;
  }

  /** Moves the counter, and this process's cached ids, past an id that was supplied from elsewhere. */
  async skipThrough(id: bigint): Promise<void> {
    const { label, store, optimizer, session } = this.settings;
    const isAhead = id > this.highWater;
    if (isAhead) {
      await this.check();
      const advance = (runner: QueryRunner): Promise<void> =>
        store.advance(runner, applyLinear(optimizer.positionAbove, id));
      await session.run(`move ${label} past ${id}`, async (runner) => {
        await advance(runner);
        session.keep(store, { redo: advance, lost: () => this.pool.discard() });
      });
      this.highWater = largest(this.highWater, id);
    }
    this.pool.dropThrough(id);
    // With a block cached, an import that supplies ids row by row moves the counter only once for each block.
    if (isAhead && optimizer.size > 1n) await this.pool.fill().catch(ignore);
  }

  /** Runs the checks that start-up left out, if there are any. */
  async check(): Promise<void> {
    await this.pendingChecks?.();
    this.pendingChecks = undefined;
  }

  private async drawWithin(runner: QueryRunner, count: number): Promise<Id[]> {
    const { label, store, optimizer, session } = this.settings;
    this.starvedUntil = performance.now() + STARVED_FOR_MS;
    const cache = new IdCache();
    await session.limit(`get ids from ${label}`, runner, 'nextval', async () => {
      if (this.pendingChecks && !(await this.pendingChecks(runner))) return;
      for (let attempt = 0; attempt < FETCHES_WITHOUT_PROGRESS && cache.size < count; attempt++) {
        const above = this.highWater;
        const values = await store.fetchWithin!(
          runner,
          Math.ceil((count - cache.size) / Number(optimizer.size)),
        );
        for (const block of this.blocksAbove(above, values)) cache.add(block);
      }
    });
    return Array.from({ length: Math.min(count, cache.size) }, () => cache.take());
  }

  private async reserve(count: number): Promise<Block[]> {
    const started = performance.now();
    let blocks: Block[] = [];
    try {
      await this.check();
      blocks = await this.fetchUsable(count);
      if (this.settings.isColumnsOwn) this.expireSoon();
      return this.stride ? onStride(blocks, this.stride) : blocks;
    } finally {
      this.onRefill?.({
        seconds: (performance.now() - started) / 1000,
        highestId: blocks.at(-1)?.last,
      });
    }
  }

  private expireSoon(): void {
    this.expiry?.refresh();
    this.expiry ??= setTimeout(
      () => void (this.pool.held > 0 && this.pool.drain()),
      COLUMN_IDS_KEPT_MS,
    ).unref();
  }

  private async fetchUsable(count: number): Promise<Block[]> {
    const { label, store, optimizer, session } = this.settings;
    for (let attempt = 0; attempt < FETCHES_WITHOUT_PROGRESS; attempt++) {
      const values = await session.run(`get ids from ${label}`, async (runner) => {
        // The counter is below initialValue, or was set back.
        if (attempt > 0)
          await store.advance(runner, applyLinear(optimizer.positionAbove, this.highWater));
        return this.fetch(runner, this.withinMaximum(count));
      });
      const blocks = this.blocksAbove(this.highWater, values);
      this.highWater = blocks.at(-1)?.last ?? this.highWater;
      if (blocks.length > 0) return blocks;
    }
    throw new IdGenError(
      'COUNTER_MISMATCH',
      `${label} keeps returning values whose ids are used up to ${this.highWater}. Find what sets it back, then run "nestjs-idgen resync".`,
    );
  }

  private async fetch(runner: QueryRunner, count: number): Promise<bigint[]> {
    const { store, optimizer, session } = this.settings;
    const values = await store.fetch(runner, count);
    const last = (this.lastValue = values.at(-1)!);
    if (last > this.maximum) {
      // The sequence's maximum may have been raised since start-up.
      const state = await store.inspect(runner);
      if (state.status === 'ready') this.maximum = state.maximum;
    }
    session.keep(this, {
      redo: (again) => store.advance(again, last + optimizer.increment),
      lost: () => this.pool.discard(),
    });
    return values;
  }

  /** Limits `count` to the values left, since a fetch past the maximum fails and loses the last valid ones. */
  private withinMaximum(count: number): number {
    if (this.lastValue === undefined) return count;
    const left = (this.maximum - this.lastValue) / this.settings.optimizer.increment;
    return Number(largest(1n, smallest(left, BigInt(count))));
  }

  private blocksAbove(id: bigint, values: readonly bigint[]): Block[] {
    const { optimizer, isColumnsOwn } = this.settings;
    if (isColumnsOwn) return values.map((value) => ({ first: value, last: value }));
    const limit = optimizer.highestId(this.maximum);
    const blocks: { first: bigint; last: bigint }[] = [];
    for (const value of values) {
      const block = optimizer.blockOf(value);
      const previous = blocks.at(-1);
      const floor = previous?.last ?? id;
      const first = block.first > floor ? block.first : floor + 1n;
      const last = block.last < limit ? block.last : limit;
      if (first > last) continue;
      if (previous && first === previous.last + 1n) previous.last = last;
      else blocks.push({ first, last });
    }
    return blocks;
  }
}

function onStride(blocks: readonly Block[], stride: Stride): Block[] {
  const singles: Block[] = [];
  for (const { first, last } of blocks)
    for (let id = alignUp(stride, first); id <= last; id += stride.step)
      singles.push({ first: id, last: id });
  return singles;
}
