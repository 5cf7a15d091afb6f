import type { QueryRunner } from 'typeorm';
import { IdGenError } from '../common/errors.js';
import { largest } from '../common/integers.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import { SCHEMA_TIMEOUT_MS } from '../storage/database.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import { raiseAbove, type Reading, readPosition, shareUsed } from './position.js';
import { type Review, reviewCounter } from './review.js';
import type { SchemaModel, Tracked } from './schema-model.js';

export async function readStatus(
  model: SchemaModel,
  warnAt: number,
  timeoutMs?: number,
): Promise<CounterStatus[]> {
  const { dialect, session } = model.database;
  const run = <Result>(work: (runner: QueryRunner) => Promise<Result>): Promise<Result> =>
    session.run('read the state of the counters', work, timeoutMs);
  const ledger = await run((runner) => model.ledger.read(runner));
  const statuses = await run((connection) =>
    readTogether(dialect.syntax, connection, model.tracked, async (runner, tracked) => {
      const review =
        tracked.plan && (await reviewCounter(model, runner, tracked.plan, ledger, !!ledger));
      return statusOf(tracked, await readPosition(model, runner, tracked), warnAt, review);
    }),
  );
  for (const counts of model.ownCounts)
    statuses.push(...[(await run((runner) => counts.findDrift(runner))) ?? []].flat());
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

/**
 * Settings under which a counter may repeat values. They are kept out of `readStatus`, since a health
 * check must not stop an application that may well be safe.
 */
export async function readDangers({ database, tracked }: SchemaModel): Promise<CounterStatus[]> {
  const states = await database.session.run('read the state of the counters', (connection) =>
    readTogether(database.dialect.syntax, connection, tracked, async (runner, { store }) =>
      store?.inspect(runner),
    ),
  );
  return tracked.flatMap(({ name, kind, columns }, index) => {
    const state = states[index];
    if (state?.status !== 'ready' || !state.danger) return [];
    const labels = columns.map(({ label }) => label);
    return { name, kind, columns: labels, state: 'mismatch', problem: state.danger };
  });
}

export function statusOf(
  tracked: Tracked,
  reading: Reading,
  warnAt: number,
  review?: Review,
): CounterStatus {
  const { name, kind, columns } = tracked;
  const { next, highest, lowestId, limit } = reading;
  const used = shareUsed(
    largest((next ?? lowestId) - 1n, highest ?? lowestId - 1n),
    lowestId,
    limit,
  );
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
  // Start-up adds a missing row itself, under any role, so that is fine unless its name looks misspelled.
  if (review?.verdict === 'missing-row' && !review.isBlind && !review.rivals?.similar.length)
    return { state: 'ok' };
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
      const before = await readPosition(model, runner, tracked, true);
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
      // Also when the counter seems ahead: a sequence that caches values shows only an upper bound.
      await raiseAbove(model, runner, tracked, before.highest);
      return { ...report, to: (await readPosition(model, runner, tracked)).next?.toString() };
    },
    SCHEMA_TIMEOUT_MS,
  );
  // An import may have used ids that this process still holds.
  if (!dryRun) tracked.plan?.counter.pool.discard();
  return result;
}

/** Resyncs what `name` means: a generator, a counter, or all. */
export async function resyncNamed(
  model: SchemaModel | undefined,
  name: string | undefined,
  dryRun: boolean = false,
): Promise<ResyncResult[]> {
  const { tracked = [], ownCounts = [] } = model ?? {};
  const counters = tracked.filter(
    (counter) => name === undefined || counter.name === name || counter.plan?.generators.has(name),
  );
  const others = ownCounts.filter((counts) => name === undefined || counts.name === name);
  if (name !== undefined && counters.length + others.length === 0) {
    const known = [...tracked, ...ownCounts].map((counter) => counter.name);
    throw new IdGenError(
      'UNKNOWN_GENERATOR',
      `There is no counter "${name}". Use one of: ${known.join(', ') || '(none is declared)'}.`,
    );
  }
  const results: ResyncResult[] = [];
  for (const counter of counters) results.push(await resyncCounter(model!, counter, dryRun));
  for (const counts of others)
    for (const result of await counts.resync(dryRun))
      if (result.moved || result.drift || name !== undefined) results.push(result);
  return results;
}
