import type { EntityMetadata, QueryRunner } from 'typeorm';
import { getOrCreate, groupBy } from '../../../common/collections.js';
import { IdGenError } from '../../../common/errors.js';
import { compareText, keyText } from '../../../common/text.js';
import { ignore } from '../../../common/time-limit.js';
import { show } from '../../../declarations/option-rules.js';
import type { CalendarDay } from '../../../generators/format/calendar.js';
import { pad } from '../../../generators/format/number-format.js';
import type { OwnCounts } from '../../../generators/own-counts.js';
import { SCHEMA_TIMEOUT_MS } from '../../../storage/database.js';
import type { Syntax } from '../../../storage/dialect.js';
import { seriesIn, whyUnread } from '../drift.js';
import { formatsOf, seriesOfKey } from '../formats.js';
import type { GaplessRules, GaplessSeries } from '../gapless-rules.js';
import type { Formats, Group, Search } from '../search.js';
import type { SeriesPlan } from '../series-plan.js';
import type { StoredNumbers } from '../stored-numbers.js';
import { datesOf, type EdgeRow, ordinalOf, selectEdges, selectMisfits } from './edges.js';
import { type AuditReport, type Edge, MOST_LISTED, Sweep } from './findings.js';
import { type IsWanted, RowFindings } from './row-findings.js';

const EDGES_PER_PAGE = 100_000;
/** Above `MOST_LISTED`, since values of scopes and periods not asked for are filtered out later. */
const MOST_MISFITS_READ = 100_000;

interface Source {
  readonly rules: GaplessRules;
  readonly column: StoredNumbers;
  readonly search: Search;
  readonly dayOf: (stored: unknown) => CalendarDay | undefined;
  /** The prefixes (the text before the number) of rows whose date lies in another period. */
  readonly misdatedHeads: Set<string>;
}

/** The plans for `target`: an entity, an entity's name or a generator's name. Default: all. */
export function seriesNamed(
  counts: readonly OwnCounts[] | undefined,
  target?: EntityMetadata | string,
  property?: string,
): SeriesPlan[] {
  const all = seriesIn(counts);
  const serves = ({ metadata, column }: StoredNumbers): boolean =>
    [metadata, metadata.name].includes(target!) &&
    [undefined, column.propertyPath].includes(property);
  const names = all
    .filter(
      ({ rules, columns }) => target === undefined || rules.name === target || columns.some(serves),
    )
    .map(({ rules }) => rules.name);
  if (names.length > 0 || target === undefined)
    return all.filter(({ rules }) => names.includes(rules.name));
  throw new IdGenError(
    'UNKNOWN_GENERATOR',
    `${typeof target === 'string' ? target : target.name}${property ? `.${property}` : ''} is no gapless number. Use one of: ${all.map(({ rules }) => rules.name).join(', ') || '(none is declared)'}.`,
  );
}

/** Audits plans that have the same name, and therefore share their counts. */
export function auditSeries(
  plans: readonly SeriesPlan[],
  { scope, period, onProgress = ignore }: GaplessSeries & { onProgress?: (count: number) => void },
): Promise<AuditReport> {
  const { rules, resources } = plans[0]!;
  for (const [option, value, isUsed] of [
    ['scope', scope, plans.some((plan) => plan.rules.options.scope)],
    [
      'period',
      period,
      typeof period === 'string' &&
        plans.some((plan) =>
          plan.rules.couldGive({ scope: plan.rules.options.scope && '', period }),
        ),
    ],
  ] as const)
    if (value !== undefined && (typeof value !== 'string' || !isUsed))
      throw new IdGenError(
        'INVALID_ARGUMENT',
        `Gapless number ${rules.name} has no ${option} like ${show(value)}. Give text as the report shows it, or leave ${option} out.`,
      );
  const isWanted = (series: GaplessSeries): boolean =>
    [undefined, series.scope].includes(scope) && [undefined, series.period].includes(period);
  const knownReads = (): number =>
    plans
      .flatMap(({ columns }) => columns)
      .reduce((sum, column) => sum + column.scope.reads.length, 0);
  return resources.connect().session.run(
    `audit gapless number ${plans[0]!.rules.name}`,
    async (runner) => {
      for (;;) {
        const known = knownReads();
        const report = await new Audit(runner, plans, isWanted).run(onProgress);
        if (knownReads() === known) return report;
      }
    },
    6 * SCHEMA_TIMEOUT_MS,
  );
}

class Audit {
  private readonly sweeps = new Map<string, Sweep>();
  private readonly malformed: string[] = [];
  /** Where each run of malformed values began. */
  private readonly strayRuns = new Map<string, number>();
  private readonly syntax: Syntax;
  private readonly rows: RowFindings;
  private starts = new Map<string, bigint>();

  constructor(
    private readonly runner: QueryRunner,
    private readonly plans: readonly SeriesPlan[],
    private readonly isWanted: IsWanted,
  ) {
    this.syntax = plans[0]!.resources.dialect!.syntax;
    this.rows = new RowFindings(this.syntax, runner, isWanted);
  }

  async run(onProgress: (count: number) => void): Promise<AuditReport> {
    const { rules, table } = this.plans[0]!;
    // Read the counts before the rows, so that a number given out meanwhile is not reported missing.
    const counts = (await table.exists(this.runner))
      ? await table.counts(this.runner, rules.name)
      : [];
    if (await table.exists(this.runner)) this.starts = await table.starts(this.runner, rules.name);
    const sources = await this.sources();
    for (let lowest = 0, limit = EDGES_PER_PAGE; lowest < Infinity;) {
      const next = await this.readPage(sources, lowest, limit);
      // The page was filled by the edges of a single number, so read it again with a higher limit.
      if (next === lowest) limit *= 2;
      lowest = next;
      onProgress([...this.sweeps.values()].reduce((sum, { audit }) => sum + audit.count, 0));
    }
    for (const { rules: own, search, dayOf, misdatedHeads } of sources)
      await this.rows.findMisdated(own, search, dayOf, misdatedHeads);
    for (const [key, count] of counts) {
      const series = seriesOfKey(key);
      const owner = this.plans.find((plan) => plan.rules.couldGive(series));
      if (owner && this.isWanted(series)) this.sweepOf(owner.rules, series).end(Number(count));
    }

    const sweeps = [...this.sweeps]
      .sort(([left], [right]) => compareText(left, right))
      .map(([, sweep]) => sweep);
    const series = sweeps
      .map(({ audit }) => audit)
      .filter(({ count, missing }) => count + missing.length > 0);
    const found = Object.entries(this.rows.found).filter(([, list]) => list.length > 0);
    return {
      name: rules.name,
      ...Object.fromEntries(found.map(([name, list]) => [name, list.slice(0, MOST_LISTED)])),
      ok:
        found.length === 0 &&
        this.malformed.length === 0 &&
        series.every(
          ({ missing, duplicates, outOfOrder }) =>
            missing.length + duplicates.length + outOfOrder.length === 0,
        ),
      series,
      malformed: this.malformed.sort().slice(0, MOST_LISTED),
      isTruncated:
        this.malformed.length > MOST_LISTED ||
        found.some(([, list]) => list.length > MOST_LISTED) ||
        sweeps.some(({ isTruncated }) => isTruncated),
    };
  }

  private async sources(): Promise<Source[]> {
    const sources: Source[] = [];
    for (const plan of this.plans) {
      const { rules, columns } = plan;
      let formats: Formats | undefined;
      if (columns.length === 0)
        throw new IdGenError(
          'INVALID_ARGUMENT',
          `Gapless number ${rules.name} fills no column, so there are no rows to audit. Put it on the column that stores it.`,
        );
      for (const column of columns) {
        const cause = await whyUnread(plan, this.runner, column);
        if (cause)
          throw new IdGenError(
            'INVALID_ARGUMENT',
            `The rows of ${column.label} cannot be audited, since ${cause}. Use a role that sees every row, and a scope that reads only columns.`,
          );
        const { extras, dayOf } = datesOf(rules, column.metadata);
        formats ??= await formatsOf(this.runner, plan);
        const searches = await column.searches(this.runner, formats, { extras });
        for (const row of await selectMisfits(
          this.syntax,
          this.runner,
          searches,
          MOST_MISFITS_READ,
        ))
          if (this.mayBeWanted(rules, column, row, dayOf)) this.malformed.push(String(row.misfit));
        await this.rows.findUnnumbered(rules, column);
        if (searches[0]) await this.rows.findClashes(column, searches[0]);
        for (const search of searches)
          sources.push({ rules, column, search, dayOf, misdatedHeads: new Set() });
      }
    }
    return sources;
  }

  /** Gives the number from which the next page starts. */
  private async readPage(
    sources: readonly Source[],
    lowest: number,
    limit: number,
  ): Promise<number> {
    const rows: { source: Source; row: EdgeRow; number: number }[] = [];
    let next = Infinity;
    for (const source of sources) {
      const page = await selectEdges(this.syntax, this.runner, source.search, lowest, limit);
      if (page.length === limit) next = Math.min(next, Number(page.at(-1)!.number_text));
      for (const row of page) rows.push({ source, row, number: Number(row.number_text) });
    }
    const whole = rows
      .filter(({ number }) => number < next)
      .sort((left, right) => left.number - right.number);
    // Caches: both lookups run the user's functions, and most edges of a page repeat the same values.
    const [seriesByParts, days] = [
      new Map<string, [GaplessSeries | null | undefined]>(),
      new Map<string, [CalendarDay | undefined]>(),
    ];
    for (const members of groupBy(whole, ({ number }) => number).values()) {
      const edges = new Map<Sweep, Edge[]>();
      for (const { source, row, number } of members) {
        const keyOf = (values: unknown[]): string => keyText([sources.indexOf(source), ...values]);
        const [day, dayBefore] = [row.dated, row.dated_before].map(
          (stored) =>
            getOrCreate(days, keyOf([stored]), (): [CalendarDay | undefined] => [
              source.dayOf(stored),
            ])[0],
        );
        const edge = {
          number,
          starts: !!Number(row.starts),
          ends: !!Number(row.ends),
          day: ordinalOf(day),
          dayBefore: ordinalOf(dayBefore),
        };
        const parts = source.search.parts.map((_, index) => row[`c${index}`]);
        const [series] = getOrCreate(
          seriesByParts,
          keyOf(parts),
          (): [GaplessSeries | null | undefined] => [source.search.seriesOf(row)],
        );
        if (series && this.isWanted(series)) {
          getOrCreate(edges, this.sweepOf(source.rules, series), (): Edge[] => []).push(edge);
          if ([day, dayBefore].some((one) => one && source.rules.periodOf(one) !== series.period))
            source.misdatedHeads.add((parts[source.search.scopeParts] ?? '') as string);
        } else if (
          series === undefined &&
          this.mayBeWanted(source.rules, source.column, row, source.dayOf)
        )
          this.noteStray(source, row, edge);
      }
      for (const [sweep, same] of edges) sweep.step(same);
    }
    return next;
  }

  /** A malformed value has no series, so it is filtered by the scope and the period of its row. */
  private mayBeWanted(
    rules: GaplessRules,
    column: StoredNumbers,
    row: Group,
    dayOf: Source['dayOf'],
  ): boolean {
    const day = dayOf(row.dated);
    return this.isWanted({ scope: column.scope.ofGroup(row), period: day && rules.periodOf(day) });
  }

  /** Records values that have the format's shape but, say, letters for the year or another row's scope. */
  private noteStray({ search }: Source, row: EdgeRow, { number, starts, ends }: Edge): void {
    if (this.malformed.length > MOST_LISTED) return;
    const parts = search.parts.map((_, index) => row[`c${index}`] ?? '');
    const [head, tail] = search.fits ? (parts.slice(-2) as string[]) : ['', ''];
    const key = keyText(parts);
    if (starts && !ends) this.strayRuns.set(key, number);
    const first = starts ? number : (this.strayRuns.get(key) ?? number);
    for (
      let stray = first;
      ends && stray <= number && this.malformed.length <= MOST_LISTED;
      stray++
    )
      this.malformed.push(head + pad(stray, search.format.padding) + tail);
  }

  private sweepOf(rules: GaplessRules, series: GaplessSeries): Sweep {
    return getOrCreate(
      this.sweeps,
      rules.keyOf(series),
      () =>
        new Sweep(
          series,
          Number(this.starts.get(rules.keyOf(series)) ?? rules.firstNumber(series)),
        ),
    );
  }
}
