import type { QueryRunner } from 'typeorm';
import { applyLinear, INT64_MAX, largest, smallest } from '../common/integers.js';
import type { ServedColumn } from '../generators/counter/counter-catalog.js';
import type { CounterStore } from '../storage/counters/counter-store.js';
import { evaluate, highestStored, holdsAny } from '../storage/rows/stored-values.js';
import { existingColumns, whyUnseen } from './review.js';
import type { SchemaModel, Tracked } from './schema-model.js';

const TEXT_PROBES = 100;

/** Where a counter stands beside the columns that it fills. */
export interface Reading {
  /** The first id of the next block. Absent when it cannot be read. */
  readonly next?: bigint;
  readonly highest?: bigint;
  readonly limit: bigint;
  readonly isBehind: boolean;
  /** Why rows may lie above `highest`. */
  readonly blindSpot?: string;
  /** What could go wrong with the counter one day, and the fix. */
  readonly warning?: string;
}

/** No index finds the highest number in text, so text is scanned only on a sign of drift, or when `thorough`. */
export async function readGauge(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  thorough = false,
): Promise<Reading> {
  const { syntax } = model.database.dialect;
  const columns = await existingColumns(model, runner, tracked.columns);
  const { store } = tracked;
  let highest: bigint | undefined;
  let blindSpot: string | undefined;
  for (const column of columns) {
    const unseen = whyUnseen(column.facts);
    if (unseen)
      blindSpot = `it cannot be compared with the rows of ${column.label}, since ${unseen}`;
    if (!column.facts.mayRead) continue;
    const read = async (): Promise<bigint | undefined> =>
      !column.text || thorough || (await holdsUpcomingIds(model, runner, tracked, column))
        ? highestStored(syntax, runner, column)
        : undefined;
    // A policy can fail outside the application's own transactions, even on an empty table.
    const stored = await (column.facts.isUnderPolicy ? read().catch(() => undefined) : read());
    if (stored !== undefined) highest = largest(stored, highest ?? stored);
  }
  // Read second: any id that a busy writer has stored by now came from an earlier position.
  const { next, maximum, warning } = store
    ? await positionOf(runner, tracked, store)
    : { next: (highest ?? 0n) + 1n, maximum: INT64_MAX, warning: undefined };
  return {
    next,
    highest,
    blindSpot,
    warning,
    limit: limitOf(tracked, maximum),
    isBehind: next !== undefined && highest !== undefined && next <= highest,
  };
}

/** Moves the counter above `id`, if it is not there yet. */
export async function raiseAbove(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  id: bigint | undefined,
): Promise<void> {
  if (id === undefined || id < tracked.lowestId) return;
  const { dialect } = model.database;
  const advance = async (on: QueryRunner): Promise<void> => {
    if (tracked.store)
      return tracked.store.advance(on, applyLinear(tracked.optimizer.positionAbove, id));
    for (const column of await existingColumns(model, on, tracked.columns)) {
      const { reach } = column.facts.ownCounter ?? {};
      if (reach && ((await evaluate(dialect.syntax, on, reach)) ?? 0n) < id)
        await dialect.setAutoIncrement?.(on, column, id + 1n);
    }
  };
  await advance(runner);
  model.database.session.keep(tracked, {
    redo: advance,
    lost: () => tracked.plan?.counter.pool.discard(),
  });
}

export function limitOf(
  { optimizer, columns }: Pick<Tracked, 'optimizer' | 'columns'>,
  maximum: bigint,
): bigint {
  return smallest(
    INT64_MAX,
    optimizer.highestId(maximum),
    ...columns.flatMap(({ limit }) => limit ?? []),
  );
}

export function shareUsed(id: bigint, lowestId: bigint, limit: bigint): number {
  return limit < lowestId
    ? 1
    : Math.min(Math.max(Number(id - lowestId + 1n) / Number(limit - lowestId + 1n), 0), 1);
}

async function positionOf(
  runner: QueryRunner,
  { optimizer, lowestId }: Tracked,
  store: CounterStore,
): Promise<{ next?: bigint; maximum: bigint; warning?: string }> {
  const state = await store.inspect(runner);
  if (state.status !== 'ready') return { maximum: INT64_MAX };
  const next =
    state.position === undefined
      ? undefined
      : largest(optimizer.blockOf(state.position).first, lowestId);
  return { next, maximum: state.maximum, warning: state.warning };
}

async function holdsUpcomingIds(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  column: ServedColumn,
): Promise<boolean> {
  const { next } = await positionOf(runner, tracked, tracked.store!);
  if (next === undefined) return false;
  const upcoming = Array.from({ length: TEXT_PROBES }, (_, index) =>
    column.render!(next + BigInt(index)),
  );
  return holdsAny(model.database.dialect.syntax, runner, column, upcoming);
}
