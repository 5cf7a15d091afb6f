import { closedError } from '../common/errors.js';
import { Demand } from './demand.js';
import type { Block } from './optimizer.js';
import { type Id, IdCache } from './id-cache.js';

const MAX_BLOCKS_PER_FETCH = 100_000;

/** Reserves up to `count` blocks, in ascending order. It gives at least one id, or fails. */
export type Reserve = (count: number) => Promise<Block[]>;

/** A fallback that draws ids for a caller who has waited `afterMs` for a refill. It may give too few. */
export interface Rescue {
  readonly afterMs: number;
  take(count: number): Promise<Id[]>;
}

interface Waiter {
  readonly ids: Id[];
  readonly count: number;
  timer?: NodeJS.Timeout;
  resolve(ids: Id[]): void;
  reject(error: unknown): void;
}

/**
 * Hands out the ids of one counter, first come first served, with one refill at a time.
 * While anyone waits the cache is empty, so nobody can overtake.
 */
export class BlockPool {
  issued = 0;
  /** How many calls had to wait for the database. */
  waits = 0;
  /** False when a fetch would run on a caller's connection. */
  prefetches = true;
  private readonly cache = new IdCache();
  private demand: Demand;
  private waiters: Waiter[] = [];
  private owed = 0;
  private lowWater = -1;
  private refilling?: Promise<void>;
  private refillIsStale = false;
  private closed = false;

  constructor(
    private readonly reserve: Reserve,
    private readonly blockSize: number,
    private readonly maxPrefetch: number,
    private readonly cachesSingles = false,
  ) {
    this.demand = new Demand(blockSize, maxPrefetch, cachesSingles);
  }

  get held(): number {
    return this.cache.size;
  }

  /** Whether ids are used quickly enough to be fetched ahead. */
  get isBusy(): boolean {
    return this.demand.target > 0;
  }

  tryTake(): Id | undefined {
    if (this.cache.size === 0) return undefined;
    this.issued++;
    const id = this.cache.take();
    if (this.cache.size <= this.lowWater) this.startRefill();
    return id;
  }

  take(count: number, rescue?: Rescue): Promise<Id[]> {
    if (this.closed) return Promise.reject(closedError());
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { ids: [], count, resolve, reject };
      this.owed += count;
      if (!this.serve(waiter)) {
        this.waits++;
        this.waiters.push(waiter);
        if (rescue) waiter.timer = setTimeout(() => this.rescue(waiter, rescue), rescue.afterMs);
      }
      if (this.needsRefill) this.startRefill();
    });
  }

  /** Discards the cached ids, and those of any fetch in progress. */
  discard(): void {
    this.cache.clear();
    this.refillIsStale = true;
  }

  /** Gives up the cached ids up to and including `id`. */
  dropThrough(id: bigint): void {
    this.cache.dropThrough(id);
  }

  /** Fetches a block if there is none cached, and takes nothing. */
  async fill(): Promise<void> {
    if (this.cache.size > 0 || this.refilling) return;
    this.refillIsStale = false;
    const blocks = await this.reserve(1);
    if (!this.refillIsStale && !this.refilling && this.cache.size === 0) this.receive(blocks);
  }

  /** Discards all ids, resets the demand estimate, and waits for any refill in progress. */
  async drain(): Promise<void> {
    this.demand = new Demand(this.blockSize, this.maxPrefetch, this.cachesSingles, this.issued);
    this.lowWater = -1;
    this.discard();
    await this.refilling;
  }

  close(): void {
    this.closed = true;
    this.discard();
    this.fail(closedError());
  }

  private get needsRefill(): boolean {
    return this.owed > 0 || this.cache.size <= this.lowWater;
  }

  private rescue(waiter: Waiter, rescue: Rescue): void {
    const { ids, count, resolve, reject } = waiter;
    this.waiters = this.waiters.filter((other) => other !== waiter);
    this.owed -= count - ids.length;
    rescue
      .take(count - ids.length)
      .then(async (drawn) => {
        this.issued += drawn.length;
        const missing = count - ids.length - drawn.length;
        resolve(ids.concat(drawn, missing > 0 ? await this.take(missing) : []));
      })
      .catch(reject);
  }

  private startRefill(): void {
    // No query is sent before the tick ends anyway, so wait until then to count all of this tick's requests.
    this.refilling ??= new Promise((resolve) => process.nextTick(() => resolve(this.refill())));
  }

  private async refill(): Promise<void> {
    try {
      while (this.needsRefill && !this.closed) {
        const count = this.blocksToFetch();
        if (count === 0) break;
        this.refillIsStale = false;
        const blocks = await this.reserve(count);
        if (!this.refillIsStale) this.receive(blocks);
      }
    } catch (error) {
      this.fail(error);
    }
    this.refilling = undefined;
  }

  private blocksToFetch(): number {
    if (this.prefetches) this.demand.measure(this.issued);
    this.lowWater = this.demand.lowWater;
    const forWaiters = Math.ceil(this.owed / this.blockSize);
    const forCache = Math.floor(
      (this.owed + this.demand.target - this.cache.size) / this.blockSize,
    );
    return Math.min(Math.max(forWaiters, forCache), MAX_BLOCKS_PER_FETCH);
  }

  private receive(blocks: Block[]): void {
    for (const block of blocks) this.cache.add(block);
    let served = 0;
    while (served < this.waiters.length && this.serve(this.waiters[served]!)) served++;
    this.waiters = this.waiters.slice(served);
    // With blocks of one id nothing is cached: the user expects ids in order across all writers.
    if (this.blockSize === 1 && !this.cachesSingles) this.cache.clear();
  }

  private serve({ ids, count, resolve, timer }: Waiter): boolean {
    const available = Math.min(count - ids.length, this.cache.size);
    for (let taken = 0; taken < available; taken++) ids.push(this.cache.take());
    this.owed -= available;
    this.issued += available;
    if (ids.length < count) return false;
    clearTimeout(timer);
    resolve(ids);
    return true;
  }

  /** Rejects all waiters, and stops prefetching until the cache runs out. */
  private fail(error: unknown): void {
    for (const { reject, timer } of this.waiters) {
      clearTimeout(timer);
      reject(error);
    }
    this.waiters = [];
    this.owed = 0;
    this.lowWater = -1;
  }
}
