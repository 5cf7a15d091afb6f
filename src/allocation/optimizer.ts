import type { Linear } from '../common/integers.js';

export const OPTIMIZER_NAMES = ['none', 'pooled', 'pooled-lo', 'hilo', 'legacy-hilo'] as const;

/** How one value from the database becomes a block of ids. The names are Hibernate's. */
export type OptimizerName = (typeof OPTIMIZER_NAMES)[number];

export interface Arithmetic {
  readonly optimizer: OptimizerName;
  /** The number of ids that one value owns. */
  readonly size: number;
  /** The counter stores the last value used, which is one less than the next value. */
  readonly storedLastUsed: boolean;
}

export const ONE_BY_ONE: Arithmetic = { optimizer: 'none', size: 1, storedLastUsed: false };

/** Ids from `first` to `last`, both included. */
export interface Block {
  readonly first: bigint;
  readonly last: bigint;
}

/** Every optimizer is a linear function: value V owns `size` ids, starting at `scale * V + shift`. */
export class Optimizer {
  readonly size: bigint;
  /** What each fetch adds to the counter. */
  readonly increment: bigint;
  private readonly scale: bigint;
  private readonly shift: bigint;

  constructor({ optimizer, size, storedLastUsed }: Arithmetic) {
    const countsBlocks = optimizer === 'hilo' || optimizer === 'legacy-hilo';
    const valueEndsBlock = optimizer === 'pooled' || optimizer === 'hilo';
    this.size = BigInt(size);
    this.increment = countsBlocks ? 1n : this.size;
    this.scale = countsBlocks ? this.size : 1n;
    this.shift = (valueEndsBlock ? 1n - this.size : 0n) + (storedLastUsed ? this.scale : 0n);
  }

  blockOf(value: bigint): Block {
    const first = this.scale * value + this.shift;
    return { first, last: first + this.size - 1n };
  }

  /** The highest id that a counter which stops at `maximum` may give. */
  highestId(maximum: bigint): bigint {
    return this.scale === 1n ? maximum : this.blockOf(maximum).last;
  }

  /** Maps an id to the lowest counter position whose block lies wholly above it. */
  get positionAbove(): Linear {
    return { multiply: 1n, add: this.scale - this.shift, divide: this.scale };
  }

  /** Maps a position under `former` to the lowest position above every id that `former` gave out. */
  positionAfter(former: Optimizer): Linear {
    const { add, divide } = this.positionAbove;
    return { multiply: former.scale, add: former.shift - 1n + add, divide };
  }
}
