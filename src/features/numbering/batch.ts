import { groupBy } from '../../common/collections.js';
import type { SeriesFilter } from './search.js';
import type { SeriesPlan } from './series-plan.js';
import type { SeriesMove } from './series-table.js';

/** A request to a count: give the next number, or move past a supplied one. */
export interface NumberRequest extends SeriesFilter {
  readonly plan: SeriesPlan;
  readonly condition?: string;
  /** The supplied number that the count must move past. */
  readonly supplied?: bigint;
}

/** The requests of one series, in the order of the write. */
export interface Batch {
  /** The series' key, from `GaplessRules.keyOf`. */
  readonly key: string;
  readonly requests: NumberRequest[];
  readonly move: SeriesMove;
  /** The series' last number before this write, once its count is locked. */
  last: bigint;
  /** The value that is now stored in the series' count. */
  reached: bigint;
}

export function batchesOf(requests: readonly NumberRequest[]): Batch[] {
  const bySeries = groupBy(requests, ({ plan, placement }) => plan.rules.keyOf(placement));
  return Array.from(bySeries, ([key, some]) => batchOf(some, key));
}

function batchOf(requests: NumberRequest[], key: string): Batch {
  const { plan, placement } = requests[0]!;
  const first = plan.rules.firstNumber(placement);
  const amount = BigInt(requests.filter(({ supplied }) => supplied === undefined).length);
  return {
    key,
    requests,
    move: { series: key, first, amount },
    last: first - 1n,
    reached: first - 1n,
  };
}
