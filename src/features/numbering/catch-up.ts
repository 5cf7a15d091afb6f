import type { QueryRunner } from 'typeorm';
import { groupBy } from '../../common/collections.js';
import { largest } from '../../common/integers.js';
import { type Batch, batchesOf, type NumberRequest } from './batch.js';
import type { SeriesFilter } from './search.js';
import type { SeriesPlan } from './series-plan.js';
import { readOutsideSnapshot } from './snapshots.js';

const REMEMBERED_SERIES = 10_000;
/** How many extra numbers to probe beyond those just taken, since deleted rows may have left holes. */
const LOOK_AHEAD = { fewSeries: 10, manySeries: 1 };
const MANY_SERIES = 100;
const MOST_LOOKED_FOR = 1000;

/** By series key, from `readAhead`: the highest stored number if the count is behind it, else -1. */
export type Floors = Map<string, bigint>;

/** Finds the last number of each batch's series by plain reads, which lock nothing. */
export async function survey(runner: QueryRunner, batches: readonly Batch[]): Promise<void> {
  for (const [{ rules, table }, ofPlan] of groupBy(batches, planOfBatch)) {
    if (!(await table.exists(runner))) continue;
    const counts = await table.counts(
      runner,
      rules.name,
      ofPlan.map(({ key }) => key),
    );
    for (const batch of ofPlan) batch.last = batch.reached = counts.get(batch.key) ?? batch.last;
  }
  await catchUp(runner, batches, false);
}

/**
 * Reads the stored numbers before any lock is taken. Where a SELECT waits for locked rows, reading while
 * holding a lock can deadlock. Numbers that other instances give meanwhile show in the counts.
 */
export async function readAhead(
  runner: QueryRunner,
  requests: readonly NumberRequest[],
  floors: Floors,
): Promise<void> {
  const unread = batchesOf(requests).filter(
    (batch) => !floors.has(batch.key) && !planOfBatch(batch).clear.has(batch.key),
  );
  await survey(runner, unread);
  for (const batch of unread) {
    const isBehind = batch.last > batch.reached;
    floors.set(batch.key, isBehind ? batch.last : -1n);
    // A new count is not marked: its rows are read at each use, and that read must precede the locks too.
    if (!isBehind && !isNew(batch)) markClear(batch);
  }
}

/**
 * Raises each batch's `last` to the highest stored number. That matters for a new count, and for one
 * that fell behind while something else numbered its column.
 */
export async function catchUp(
  runner: QueryRunner,
  batches: readonly Batch[],
  remembers = true,
): Promise<void> {
  for (const [plan, ofPlan] of groupBy(batches, planOfBatch)) {
    const unsure = ofPlan.filter((batch) => !isNew(batch) && !isClear(batch));
    if (unsure.length === 0 && !ofPlan.some(isNew)) continue;
    const ahead = unsure.length > MANY_SERIES ? LOOK_AHEAD.manySeries : LOOK_AHEAD.fewSeries;
    // Probe the next few numbers through the index. The whole series is read only if one of them is taken.
    const probes = unsure.map(({ requests, last }) => {
      const { entity, format, placement } = requests[0]!;
      const length = Math.min(requests.length + ahead, MOST_LOOKED_FOR);
      const among: string[] = [];
      for (let number = last + 1n; among.length < length; number++)
        among.push(format.render(number, placement));
      return { entity, format, placement, among };
    });
    const read = (filters: readonly SeriesFilter[]): Promise<Map<string, bigint>> =>
      readOutsideSnapshot(
        plan.resources.connect(),
        runner,
        `read the numbers of ${plan.rules.name}`,
        (reader) => highestIn(reader, plan, filters),
      );
    const hits = await read(probes);
    const suspect = [
      ...ofPlan.filter(isNew),
      ...unsure.filter((batch) => (hits.get(batch.key) ?? -1n) > batch.last),
    ];
    const stored = await read(suspect.map(({ requests }) => requests[0]!));

    for (const batch of ofPlan) {
      const highest = stored.get(batch.key) ?? -1n;
      if (highest > batch.last) batch.last = highest;
      else if (remembers) markClear(batch);
    }
  }
}

export async function highestIn(
  runner: QueryRunner,
  { rules, columns }: SeriesPlan,
  filters: readonly SeriesFilter[],
): Promise<Map<string, bigint>> {
  const found = new Map<string, bigint>();
  for (const column of filters.length > 0 ? columns : [])
    for (const series of await column.highestOf(runner, filters))
      found.set(
        rules.keyOf(series),
        largest(series.highest, found.get(rules.keyOf(series)) ?? -1n),
      );
  return found;
}

function planOfBatch({ requests }: Batch): SeriesPlan {
  return requests[0]!.plan;
}

function isNew({ last, move }: Batch): boolean {
  return last === move.first - 1n;
}

/** Whether the count is known not to be behind the rows. A rollback may take it below the checked number. */
function isClear(batch: Batch): boolean {
  const from = planOfBatch(batch).clear.get(batch.key);
  return from !== undefined && batch.last >= from;
}

function markClear(batch: Batch): void {
  const { clear } = planOfBatch(batch);
  if (clear.size >= REMEMBERED_SERIES) clear.clear();
  clear.set(batch.key, batch.last);
}
