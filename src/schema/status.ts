import type { QueryRunner } from 'typeorm';
import { largest } from '../common/integers.js';
import { raiseAbove, readGauge, type Reading, shareUsed } from './gauge.js';
import { type Review, reviewCounter } from './review.js';
import { SCHEMA_TIMEOUT_MS, type SchemaModel, type Tracked } from './schema-model.js';

/** The state of one counter. Ids are text, so that nothing is rounded and JSON takes them. */
export interface CounterStatus {
  /** The sequence, `table[row]`, the IDENTITY column, or the table of a gapless or Snowflake kind. */
  name: string;
  kind: 'sequence' | 'table' | 'identity' | 'gapless' | 'snowflake';
  /** The properties that it fills, as `Entity.property`. */
  columns: string[];
  state: 'ok' | 'near-exhaustion' | 'exhausted' | 'drift' | 'missing' | 'mismatch';
  /** Set where this role cannot see every row, so that drift may go unnoticed. */
  drift?: 'unknown';
  /** The cause and the fix, unless the state is `'ok'` and drift is known. */
  problem?: string;
  /** The first id of the next block that any process will get. */
  next?: string;
  /** The highest id in its columns. Text columns are only read on a sign of drift. */
  highestStored?: string;
  /** The highest id that the counter, its columns and their properties can all hold. */
  limit?: string;
  /** The share of its range that is used, from 0 to 1. */
  used?: number;
}

/** What `resync` did to one counter. */
export interface ResyncResult {
  name: string;
  /** Whether it was behind its columns. */
  moved: boolean;
  /** Set where this role cannot see every row, so that it may still be behind. */
  drift?: 'unknown';
  /** Its next id before. */
  from?: string;
  /** Its next id now. */
  to?: string;
}

export async function readStatus(
  model: SchemaModel,
  warnAt: number,
  timeoutMs?: number,
): Promise<CounterStatus[]> {
  const { session } = model.database;
  const run = <Result>(work: (runner: QueryRunner) => Promise<Result>): Promise<Result> =>
    session.run('read the state of the counters', work, timeoutMs);
  const ledger = await run((runner) => model.ledger.read(runner));
  const statuses: CounterStatus[] = [];
  for (const tracked of model.tracked) {
    statuses.push(
      await run(async (runner) => {
        const review =
          tracked.plan && (await reviewCounter(model, runner, tracked.plan, ledger, !!ledger));
        return statusOf(tracked, await readGauge(model, runner, tracked), warnAt, review);
      }),
    );
  }
  for (const { kind, table } of model.supportTables) {
    const exists = await run((runner) => table.exists(runner));
    const trouble = exists
      ? {}
      : ({
          state: 'missing',
          problem: `table ${table.label} does not exist. Run "nestjs-idgen migration".`,
        } as const);
    statuses.push({ name: table.label, kind, columns: [], state: 'ok', ...trouble });
  }
  return statuses;
}

export function statusOf(
  tracked: Tracked,
  reading: Reading,
  warnAt: number,
  review?: Review,
): CounterStatus {
  const { name, kind, lowestId, columns } = tracked;
  const { next, highest, limit } = reading;
  const used = shareUsed(largest((next ?? 0n) - 1n, highest ?? 0n), lowestId, limit);
  return {
    name,
    kind,
    columns: columns.map(({ label }) => label),
    ...(reading.blindSpot && {
      drift: 'unknown',
      problem: `The drift of ${kind} ${name} is unknown: ${reading.blindSpot}. Run "nestjs-idgen check" as a role that sees every row.`,
    }),
    ...troubleOf(`${kind} ${name}`, reading, used >= warnAt ? used : undefined, review),
    next: next?.toString(),
    highestStored: highest?.toString(),
    limit: String(limit),
    used,
  };
}

function troubleOf(
  label: string,
  reading: Reading,
  alarmingShare: number | undefined,
  review?: Review,
): Pick<CounterStatus, 'state' | 'problem'> {
  const { next, highest, limit, isBehind } = reading;
  // Start-up adds a missing row by itself, under any role.
  if (review?.verdict === 'missing-row' && !review.isBlind) return { state: 'ok' };
  if (review?.causeAndFix)
    return {
      state: review.state.status === 'missing' ? 'missing' : 'mismatch',
      problem: review.causeAndFix,
    };
  if (isBehind)
    return {
      state: 'drift',
      problem: `${label} is behind its table: its next id is ${next}, and ${highest} is already stored. Run "nestjs-idgen resync", or set onDrift: 'resync'.`,
    };
  if (next !== undefined && next > limit)
    return { state: 'exhausted', problem: exhaustionWarning(label, 1, limit) };
  if (alarmingShare !== undefined)
    return { state: 'near-exhaustion', problem: exhaustionWarning(label, alarmingShare, limit) };
  return { state: 'ok' };
}

export function exhaustionWarning(label: string, used: number, limit: bigint): string {
  return `${label} has used ${Math.floor(used * 100)}% of its range, which ends at ${limit}. Widen its columns, or raise its maximum.`;
}

export async function resyncCounter(
  model: SchemaModel,
  tracked: Tracked,
  dryRun: boolean = false,
): Promise<ResyncResult> {
  const result = await model.database.session.run(
    `resync ${tracked.kind} ${tracked.name}`,
    async (runner): Promise<ResyncResult> => {
      const before = await readGauge(model, runner, tracked, true);
      const report = {
        name: tracked.name,
        moved: before.isBehind,
        from: before.next?.toString(),
        ...(before.blindSpot && { drift: 'unknown' as const }),
      };
      if (dryRun)
        return {
          ...report,
          to: (before.isBehind ? before.highest! + 1n : before.next)?.toString(),
        };
      // Also when it seems ahead: a sequence that caches values shows only an upper bound.
      await raiseAbove(model, runner, tracked, before.highest);
      return { ...report, to: (await readGauge(model, runner, tracked)).next?.toString() };
    },
    SCHEMA_TIMEOUT_MS,
  );
  // An import may have used ids that this process still holds.
  if (!dryRun) tracked.plan?.counter.pool.discard();
  return result;
}
