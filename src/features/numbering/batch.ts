import { groupBy } from '../../common/collections.js';
import type { Focus } from './search.js';
import type { SeriesPlan } from './series-plan.js';
import type { SeriesMove } from './series-table.js';

/** A row that is to get the next number of its series, or that brings one. */
export interface Document extends Focus {
  readonly plan: SeriesPlan;
  readonly condition?: string;
  /** The number that it brings. */
  readonly typed?: bigint;
}

/** The documents of one series, in the order of the write. */
export interface Batch {
  /** Tells its series from the generator's others. */
  readonly key: string;
  readonly documents: Document[];
  readonly move: SeriesMove;
  /** The series' last number before this write, once its count is locked. */
  last: bigint;
  /** What its count holds now. */
  reached: bigint;
}

export function batchesOf(documents: readonly Document[]): Batch[] {
  const bySeries = groupBy(documents, ({ plan, placement }) => plan.rules.keyOf(placement));
  return Array.from(bySeries, ([key, some]) => batchOf(some, key));
}

function batchOf(documents: Document[], key: string): Batch {
  const { plan, placement } = documents[0]!;
  const first = plan.rules.firstNumber(placement);
  const amount = BigInt(documents.filter(({ typed }) => typed === undefined).length);
  return {
    key,
    documents,
    move: { series: key, first, amount },
    last: first - 1n,
    reached: first - 1n,
  };
}
