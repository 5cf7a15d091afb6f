import type { QueryRunner } from 'typeorm';
import { applyLinear, INT64_MAX, largest, smallest } from '../common/integers.js';
import type { ServedColumn } from '../generators/counter/counter-catalog.js';
import { type Bounds, evaluate, highestStored, holdsAny } from '../storage/rows/stored-values.js';
import { whyUnseen } from '../storage/sql/column-facts.js';
import { existingColumns } from './review.js';
import type { SchemaModel, Tracked } from './schema-model.js';

const TEXT_PROBES = 100;

/** A counter's position, compared with the ids stored in the columns that it fills. */
export interface Reading {
  /** The first id of the next block. Absent when it cannot be read. */
  readonly next?: bigint;
  readonly highest?: bigint;
  readonly lowestId: bigint;
  readonly limit: bigint;
  readonly isBehind: boolean;
  /** Why there may be unseen rows with ids above `highest`. */
  readonly blindSpot?: string;
  /** What could go wrong with the counter one day, and the fix. */
  readonly warning?: string;
}

/** No index finds the highest number in text, so text is scanned only on a sign of drift, or when `thorough`. */
export async function readPosition(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  thorough = false,
): Promise<Reading> {
  const { syntax } = model.database.dialect;
  const columns = await existingColumns(model, runner, tracked.columns);
  let position = await positionOf(runner, tracked);
  let highest: bigint | undefined;
  let blindSpot: string | undefined;
  for (const column of columns) {
    const unseen = whyUnseen(column.facts);
    if (unseen)
      blindSpot = `it cannot be compared with the rows of ${column.label}, since ${unseen}`;
    if (!column.facts.mayRead) continue;
    const read = async (): Promise<bigint | undefined> =>
      !column.text || thorough || (await holdsUpcomingIds(model, runner, position.next, column))
        ? highestStored(syntax, runner, column, position.bounds)
        : undefined;
    // A row-level security policy can throw outside the application's transactions, even on an empty table.
    const stored = await (column.facts.isUnderPolicy ? read().catch(() => undefined) : read());
    if (stored !== undefined) highest = largest(stored, highest ?? stored);
  }
  // A busy writer may have drawn and stored ids since the position was read.
  if (highest !== undefined && highest >= (position.next ?? INT64_MAX))
    position = await positionOf(runner, tracked);
  const { maximum, warning, lowestId = tracked.lowestId } = position;
  const next = tracked.store ? position.next : (highest ?? 0n) + 1n;
  return {
    next,
    lowestId,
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
  if (id === undefined || id < (tracked.plan?.counter.lowestId ?? tracked.lowestId)) return;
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

interface Position extends Pick<Reading, 'next' | 'warning'> {
  readonly lowestId?: bigint;
  readonly maximum: bigint;
  readonly bounds?: Bounds;
}

async function positionOf(runner: QueryRunner, tracked: Tracked): Promise<Position> {
  const { optimizer, store, kind, plan } = tracked;
  const state = await store?.inspect(runner);
  if (state?.status !== 'ready') return { maximum: INT64_MAX };
  const { position, increment, maximum, negativeStart } = state;
  const warning = [state.danger, state.warning].filter(Boolean).join(' Also, ') || undefined;
  const lowestId = tracked.lowestId === 1n ? (negativeStart ?? 1n) : tracked.lowestId;
  const first = position === undefined ? undefined : optimizer.blockOf(position).first;
  const next = first === undefined || kind === 'identity' ? first : largest(first, lowestId);
  // Positive ids are ignored for a sequence that was set to use the negative half of its range.
  const end = lowestId < 0n ? -1n : optimizer.highestId(maximum);
  const bounds = {
    atMost: increment !== undefined && end < INT64_MAX ? end : undefined,
    stride:
      kind === 'identity' && increment && next !== undefined
        ? { step: increment, offset: next }
        : plan?.counter.stride,
  };
  return { next, lowestId, maximum, warning, bounds };
}

async function holdsUpcomingIds(
  model: SchemaModel,
  runner: QueryRunner,
  next: bigint | undefined,
  column: ServedColumn,
): Promise<boolean> {
  if (next === undefined) return false;
  const upcoming = Array.from({ length: TEXT_PROBES }, (_, index) =>
    column.render!(next + BigInt(index)),
  );
  return holdsAny(model.database.dialect.syntax, runner, column, upcoming);
}
