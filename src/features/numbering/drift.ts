import type { QueryRunner } from 'typeorm';
import type { Problems } from '../../common/problems.js';
import type { CounterStatus, ResyncResult } from '../../common/reports.js';
import { compareText } from '../../common/text.js';
import { ignore } from '../../common/time-limit.js';
import type { OwnCounts } from '../../generators/own-counts.js';
import type { Resources } from '../../generators/resources.js';
import { SCHEMA_TIMEOUT_MS } from '../../storage/database.js';
import { whyUnseen } from '../../storage/sql/column-facts.js';
import { formatsOf } from './formats.js';
import type { GaplessRules } from './gapless-rules.js';
import type { Formats, StoredSeries } from './search.js';
import type { SeriesPlan } from './series-plan.js';
import type { SeriesTable } from './series-table.js';
import type { StoredNumbers } from './stored-numbers.js';
import { warnOfMissingIndex } from './unique-index.js';

/** How many rows of each table start-up and `status` read: those with the highest primary keys. */
const NEWEST_ROWS = 10_000;
const MOST_NAMED = 3;

interface Lag extends StoredSeries {
  /** Absent for a series that has no count yet. On first use, its count starts after the stored numbers. */
  readonly count?: bigint;
}

/** One generator's series, as the schema checks see them. */
export class SeriesCounts implements SeriesPlan, OwnCounts {
  readonly columns: StoredNumbers[] = [];
  readonly clear = new Map<string, bigint>();

  constructor(
    readonly rules: GaplessRules,
    readonly table: SeriesTable,
    readonly resources: Resources,
  ) {}

  get name(): string {
    return this.rules.name;
  }

  get storedIn(): OwnCounts['storedIn'] {
    return this.columns.map(({ label, stored }) => ({ label, ...stored }));
  }

  async check(runner: QueryRunner, problems: Problems): Promise<void> {
    await checkScopes(runner, this, problems);
    for (const numbers of this.columns) await warnOfMissingIndex(runner, this, numbers);
  }

  findDrift(runner: QueryRunner): Promise<CounterStatus | undefined> {
    return seriesTrouble(runner, this);
  }

  resync(dryRun: boolean): Promise<ResyncResult[]> {
    return resyncSeries(this, dryRun);
  }

  async reset(runner: QueryRunner): Promise<void> {
    if (await this.table.exists(runner)) await this.table.remove(runner, this.name);
  }
}

export function seriesIn(counts: readonly OwnCounts[] = []): SeriesCounts[] {
  return counts.filter((plan) => plan instanceof SeriesCounts);
}

/** Reports the counts that are behind the newest rows. Returns undefined if there are none. */
async function seriesTrouble(
  runner: QueryRunner,
  plan: SeriesPlan,
): Promise<CounterStatus | undefined> {
  if (!(await plan.table.exists(runner))) return undefined;
  const behind = (await findLags(runner, plan, NEWEST_ROWS)).filter(
    ({ count }) => count !== undefined,
  );
  if (behind.length === 0) return undefined;
  const named = behind
    .slice(0, MOST_NAMED)
    .map(
      (lag) =>
        `${plan.rules.labelOf(lag)} stands at ${lag.count}, and ${lag.highest} is already stored`,
    );
  return {
    name: plan.rules.name,
    kind: 'gapless',
    columns: plan.columns.map(({ label }) => label),
    state: 'drift',
    problem: `gapless number ${plan.rules.name} is behind its table in ${behind.length} series: ${named.join('; ')}. Run "nestjs-idgen resync", or set onDrift: 'resync'.`,
    next: String(behind[0]!.count! + 1n),
    highestStored: String(behind[0]!.highest),
  };
}

/** Reads every row. Gives a result for each count that moved, or else one for the generator. */
async function resyncSeries(plan: SeriesPlan, dryRun: boolean): Promise<ResyncResult[]> {
  const { rules, table, columns } = plan;
  const { session } = plan.resources.connect();
  if (!dryRun) await table.prepare();
  return session.run(
    `resync gapless number ${rules.name}`,
    async (runner) => {
      const lags = (await table.exists(runner)) ? await findLags(runner, plan) : [];
      const raise = (on: QueryRunner): Promise<void> => raiseCounts(on, plan, dryRun ? [] : lags);
      await raise(runner);
      session.keep(plan, { redo: raise, lost: ignore });
      const moved = lags.map((lag) => ({
        name: plan.rules.labelOf(lag),
        moved: true,
        from: String(lag.count === undefined ? rules.firstNumber(lag) : lag.count + 1n),
        to: String(lag.highest + 1n),
      }));
      for (const column of columns)
        if (await whyUnread(plan, runner, column))
          return [...moved, { name: rules.name, moved: false, drift: 'unknown' as const }];
      return moved.length > 0 ? moved : [{ name: rules.name, moved: false }];
    },
    SCHEMA_TIMEOUT_MS,
  );
}

/** What `resync` does, on a writer's own connection. */
export async function passStoredNumbers(runner: QueryRunner, plan: SeriesPlan): Promise<void> {
  if (await plan.table.exists(runner))
    await raiseCounts(runner, plan, await findLags(runner, plan));
}

async function raiseCounts(
  runner: QueryRunner,
  { table, rules }: SeriesPlan,
  lags: readonly Lag[],
): Promise<void> {
  await table.raise(runner, new Map(lags.map((lag) => [rules.keyOf(lag), lag.highest])));
}

export async function whyUnread(
  { resources }: SeriesPlan,
  runner: QueryRunner,
  column: StoredNumbers,
): Promise<string | undefined> {
  if (!column.tellsScope) return 'they do not show their scope';
  const facts = await resources.dialect!.inspectColumn(runner, column.stored);
  return facts ? whyUnseen(facts) : 'their column does not exist';
}

async function findLags(runner: QueryRunner, plan: SeriesPlan, newest?: number): Promise<Lag[]> {
  const { rules, table, columns, resources } = plan;
  let formats: Promise<Formats> | undefined;
  const stored = new Map<string, StoredSeries>();
  for (const column of columns) {
    const facts = await resources.dialect!.inspectColumn(runner, column.stored);
    const reading = (formats ??= formatsOf(runner, plan, newest)).then((all) =>
      column.highest(runner, all, newest),
    );
    // A row-level security policy can throw outside the application's transactions, and a failed check
    // of the newest rows must not stop start-up.
    for (const series of await (newest || facts?.isUnderPolicy
      ? reading.catch(() => [])
      : reading)) {
      const key = rules.keyOf(series);
      if (series.highest > (stored.get(key)?.highest ?? -1n)) stored.set(key, series);
    }
  }
  // Read the counts after the rows, so that a concurrent writer cannot make a count seem behind.
  const counts = await table.counts(runner, rules.name, [...stored.keys()]);
  return [...stored]
    .sort(([left], [right]) => compareText(left, right))
    .map(([key, series]) => ({ ...series, count: counts.get(key) }))
    .filter((lag) =>
      lag.count === undefined
        ? !newest && lag.highest >= rules.firstNumber(lag)
        : lag.count < lag.highest,
    );
}

/**
 * A new count starts after the stored numbers. Reports a problem if it cannot, because the
 * rows do not show their scope.
 */
async function checkScopes(
  runner: QueryRunner,
  { rules, table, columns }: SeriesPlan,
  problems: Problems,
): Promise<void> {
  if (typeof rules.options.initialValue === 'function' || !rules.format) return;
  for (const column of columns.filter(({ tellsScope }) => !tellsScope)) {
    const hasCounts =
      (await table.exists(runner)) && (await table.hasLabelLike(runner, rules.scopedLabels));
    if (!hasCounts && (await column.holdsAny(runner, rules.format).catch(() => false)))
      problems.add(
        column.label,
        `its rows hold numbers, but "${rules.name}" has no counts under this scope and reset, and the rows do not show their scope. Restore the former name, scope and reset; or have scope read only columns; or give initialValue a function that returns each series' next number.`,
      );
  }
}
