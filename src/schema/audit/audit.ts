import type { EntityMetadata, QueryRunner } from 'typeorm';
import { getOrCreate, groupBy } from '../../common/collections.js';
import { IdGenError } from '../../common/errors.js';
import { compareText, keyText } from '../../common/text.js';
import { ignore } from '../../common/time-limit.js';
import { pad } from '../../generators/format/number-format.js';
import type { GaplessRules, GaplessSeries } from '../../generators/gapless/gapless-rules.js';
import type { SeriesPlan } from '../../generators/gapless/gapless.generator.js';
import { type Read, trace } from '../../generators/gapless/reads.js';
import type { Search, StoredNumbers } from '../../generators/gapless/stored-numbers.js';
import type { Syntax } from '../../storage/dialect.js';
import { SCHEMA_TIMEOUT_MS, type SchemaModel } from '../schema-model.js';
import { whyUnread } from '../series-drift.js';
import { type EdgeRow, selectEdges, selectMisfits } from './edges.js';
import { type AuditReport, type Edge, MOST_LISTED, Sweep } from './findings.js';

const EDGES_PER_PAGE = 100_000;

interface Source {
  readonly rules: GaplessRules;
  readonly search: Search;
  dayOf(stored: unknown): number | undefined;
}

/** The plans that `target` means: an entity, or the name of a generator or of an entity. Default: all. */
export function seriesNamed(
  model: SchemaModel | undefined,
  target?: EntityMetadata | string,
  property?: string,
): SeriesPlan[] {
  const all = model?.series ?? [];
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

/** Audits plans that share a name, and so their counts. */
export function auditSeries(
  model: SchemaModel,
  plans: readonly SeriesPlan[],
  onProgress: (count: number) => void = ignore,
): Promise<AuditReport> {
  const knownReads = (): number =>
    plans.flatMap(({ columns }) => columns).reduce((sum, column) => sum + column.knownReads, 0);
  return model.database.session.run(
    `audit gapless number ${plans[0]!.rules.name}`,
    async (runner) => {
      for (;;) {
        const known = knownReads();
        const report = await new Audit(model, runner, plans).run(onProgress);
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

  constructor(
    private readonly model: SchemaModel,
    private readonly runner: QueryRunner,
    private readonly plans: readonly SeriesPlan[],
  ) {
    this.syntax = model.database.dialect.syntax;
  }

  async run(onProgress: (count: number) => void): Promise<AuditReport> {
    const { rules, table } = this.plans[0]!;
    // Read first, so that a number which is given out meanwhile does not seem to be missing.
    const counts = (await table.exists(this.runner))
      ? await table.counts(this.runner, rules.name)
      : [];
    const sources = await this.sources();
    for (let lowest = 0, limit = EDGES_PER_PAGE; lowest < Infinity;) {
      const next = await this.readPage(sources, lowest, limit);
      // A page must hold all edges of its first number.
      if (next === lowest) limit *= 2;
      lowest = next;
      onProgress([...this.sweeps.values()].reduce((sum, { audit }) => sum + audit.count, 0));
    }
    for (const [key, count] of counts) {
      const [, scope, period] = JSON.parse(key) as (string | null)[];
      const series = { scope: scope ?? undefined, period: period ?? undefined };
      const owner = this.plans.find((plan) => plan.rules.couldGive(series));
      if (owner) this.sweepOf(owner.rules, series).end(Number(count));
    }

    const sweeps = [...this.sweeps]
      .sort(([left], [right]) => compareText(left, right))
      .map(([, sweep]) => sweep);
    const series = sweeps
      .map(({ audit }) => audit)
      .filter(({ count, missing }) => count + missing.length > 0);
    return {
      name: rules.name,
      ok:
        this.malformed.length === 0 &&
        series.every(
          ({ missing, duplicates, outOfOrder }) =>
            missing.length + duplicates.length + outOfOrder.length === 0,
        ),
      series,
      malformed: this.malformed.sort().slice(0, MOST_LISTED),
      isTruncated:
        this.malformed.length > MOST_LISTED || sweeps.some(({ isTruncated }) => isTruncated),
    };
  }

  private async sources(): Promise<Source[]> {
    const sources: Source[] = [];
    for (const { rules, columns } of this.plans) {
      if (columns.length === 0)
        throw new IdGenError(
          'INVALID_ARGUMENT',
          `Gapless number ${rules.name} fills no column, so there are no rows to audit. Put it on the column that stores it.`,
        );
      for (const column of columns) {
        const cause = await whyUnread(this.model, this.runner, column);
        if (cause)
          throw new IdGenError(
            'INVALID_ARGUMENT',
            `The rows of ${column.label} cannot be audited, since ${cause}. Use a role that sees every row, and a scope that reads only columns.`,
          );
        const { extras, dayOf } = datesOf(rules, column.metadata);
        const searches = await column.searches(this.runner, { extras });
        this.malformed.push(
          ...(await selectMisfits(this.syntax, this.runner, searches, MOST_LISTED + 1)),
        );
        sources.push(...searches.map((search) => ({ rules, search, dayOf })));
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
    // Both run the user's functions, and most edges of a page repeat another's values.
    const [seriesByParts, days] = [
      new Map<string, [GaplessSeries | null | undefined]>(),
      new Map<string, [number | undefined]>(),
    ];
    for (const members of groupBy(whole, ({ number }) => number).values()) {
      const edges = new Map<Sweep, Edge[]>();
      for (const { source, row, number } of members) {
        const keyOf = (values: unknown[]): string => keyText([sources.indexOf(source), ...values]);
        const dayOf = (stored: unknown): number | undefined =>
          getOrCreate(days, keyOf([stored]), (): [number | undefined] => [source.dayOf(stored)])[0];
        const edge = {
          number,
          starts: !!Number(row.starts),
          ends: !!Number(row.ends),
          day: dayOf(row.dated),
          dayBefore: dayOf(row.dated_before),
        };
        const parts = source.search.parts.map((_, index) => row[`c${index}`]);
        const [series] = getOrCreate(
          seriesByParts,
          keyOf(parts),
          (): [GaplessSeries | null | undefined] => [source.search.seriesOf(row)],
        );
        if (series)
          getOrCreate(edges, this.sweepOf(source.rules, series), (): Edge[] => []).push(edge);
        else if (series === undefined) this.noteStray(source, row, edge);
      }
      for (const [sweep, same] of edges) sweep.step(same);
    }
    return next;
  }

  /** Values that have the format's shape, but letters for a year, say, or another row's scope. */
  private noteStray({ rules, search }: Source, row: EdgeRow, { number, starts, ends }: Edge): void {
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
      this.malformed.push(head + pad(stray, rules.format?.padding ?? 0) + tail);
  }

  private sweepOf(rules: GaplessRules, series: GaplessSeries): Sweep {
    return getOrCreate(
      this.sweeps,
      JSON.stringify(rules.partsOf(series)),
      () => new Sweep(series, Number(rules.firstNumber(series))),
    );
  }
}

/** The order of dates is checked where `date` reads one column. */
function datesOf(
  rules: GaplessRules,
  metadata: EntityMetadata,
): { extras: Read[]; dayOf: Source['dayOf'] } {
  const dateOf = rules.readerOf('date', metadata) ?? ignore;
  const { reads, isOpaque } = trace(metadata, dateOf, () => undefined);
  const [read, other] = reads.values();
  if (!read || other || isOpaque) return { extras: [], dayOf: () => undefined };
  return {
    extras: [read],
    dayOf(stored): number | undefined {
      if (stored == null) return undefined;
      const value: unknown = metadata.connection.driver.prepareHydratedValue(stored, read.column);
      const date = rules.calendar.dayOf(trace(metadata, dateOf, () => value).value);
      return date && date.year * 10_000 + date.month * 100 + date.day;
    },
  };
}
