import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { ColumnType } from '../../columns/column-type.js';
import { groupBy } from '../../common/collections.js';
import type { FieldTexts, NumberFormat } from '../../generators/format/number-format.js';
import type { ObjectName, StoredColumn } from '../../storage/counters/counter-store.js';
import type { ColumnMetadata, Dialect } from '../../storage/dialect.js';
import { numberIn } from '../../storage/rows/stored-values.js';
import type { ColumnFacts, Trigger } from '../../storage/sql/column-facts.js';
import { type BoundValues, hasRow, select, tableOf } from '../../storage/sql/statements.js';
import { Blanks } from './blanks.js';
import { Dependencies } from './dependencies.js';
import type { GaplessRules, GaplessSeries } from './gapless-rules.js';
import { joinedSource, type Read, valueAt } from './reads.js';
import {
  chunksOfFilters,
  commonTexts,
  type Formats,
  type Group,
  scopeConditions,
  type Search,
  selectHighest,
  type SeriesFilter,
  type StoredSeries,
  valueConditions,
} from './search.js';
import { StoredScope } from './stored-scope.js';

/** The longest scope that is searched for in a number's text, where no column holds the scope. */
const LONGEST_PRINTED_SCOPE = 64;

interface Narrowing {
  /** Only so many rows, those with the highest keys. */
  readonly newest?: number;
  readonly extras?: readonly Read[];
  /** Only values whose format fields have these texts. */
  readonly fixed?: FieldTexts;
}

/** Reads the numbers that one entity's rows hold, and works out the series of each. */
export class StoredNumbers {
  readonly stored: StoredColumn;
  readonly scope: StoredScope;
  readonly blanks: Blanks;
  readonly dependencies: Dependencies;
  /** Set by `inspect`, which also adds the column's real default to `blanks`. */
  private facts?: ColumnFacts;
  private readonly isText: boolean;
  private readonly dialect: Dialect;

  constructor(
    readonly label: string,
    readonly metadata: EntityMetadata,
    readonly column: ColumnMetadata,
    type: ColumnType,
    private readonly rules: GaplessRules,
    { dialect, place }: { dialect?: Dialect; place: (name: ObjectName) => ObjectName },
  ) {
    this.dialect = dialect!;
    this.isText = type.kind === 'text';
    this.blanks = new Blanks(column, type, rules);
    this.scope = new StoredScope(metadata, rules, this.dialect, place);
    this.dependencies = new Dependencies(metadata, column, rules);
    this.stored = { table: place(tableOf(metadata)), name: column.databaseName };
  }

  /** A role may have INSERT without SELECT, and a failed SELECT would abort its transaction. */
  get mayRead(): boolean {
    return !!this.facts?.mayRead;
  }

  get triggers(): Trigger[] {
    return this.facts?.triggers.filter(({ events }) => /INSERT|UPDATE/.test(events)) ?? [];
  }

  /** RETURNING misses what AFTER triggers change, and fails if row-level security hides the new row. */
  get isShownByReturning(): boolean {
    return this.mayRead && this.triggers.length === 0 && !this.facts!.isUnderPolicy;
  }

  /** Whether a row shows its scope, in its columns or in its number. */
  get tellsScope(): boolean {
    return !this.rules.options.scope || !!this.rules.format?.has('scope') || this.scope.isInColumns;
  }

  /** The highest number of each series. Empty where this role may not read them. */
  async highest(runner: QueryRunner, formats: Formats, newest?: number): Promise<StoredSeries[]> {
    return this.highestFrom(runner, async () =>
      (await this.searches(runner, formats, { newest })).map((search) => ({ search })),
    );
  }

  /** Like `highest`, but only for the series of `filters`. Those with one format share a statement. */
  async highestOf(runner: QueryRunner, filters: readonly SeriesFilter[]): Promise<StoredSeries[]> {
    const { rules, metadata, dialect } = this;
    this.scope.of((read) => valueAt(filters[0]!.entity, read));

    const lengthOf = ({ format, placement }: SeriesFilter): number =>
      format.has('scope') ? [...placement.scope!].length : 0;
    const found = await this.highestFrom(runner, async () => {
      await this.scope.locateRelated(runner);
      const reads = this.scope.isInColumns ? this.scope.reads : [];
      const alike = [
        ...groupBy(filters, (filter) => `${lengthOf(filter)} ${filter.format.pattern}`).values(),
      ];
      return alike
        .flatMap((some) => chunksOfFilters(some, dialect))
        .map((some) => {
          const { format } = some[0]!;
          // Exact values need no pattern to narrow them.
          const fixed = some[0]!.among
            ? {}
            : commonTexts(some.map(({ placement }) => rules.fixedTexts(placement)));
          const search = this.search(
            reads,
            lengthOf(some[0]!),
            format,
            { all: [format], of: () => format },
            { fixed },
          );
          const narrow = (parameters: BoundValues): string[] => [
            ...scopeConditions(
              parameters,
              search,
              this.scope.keepsValuesApart ? reads : [],
              some,
              metadata,
            ),
            ...valueConditions(parameters, search, rules, some, this.isText),
          ];
          return { search, narrow };
        });
    });
    if (found.length === 0) return found;
    const wanted = new Set(filters.map(({ placement }) => rules.keyOf(placement)));
    return found.filter((series) => wanted.has(rules.keyOf(series)));
  }

  /** The period that a stored text shows. */
  periodOf(format: NumberFormat, text: string, scope?: string): string | undefined {
    const fields = format.read(text, scope)?.fields;
    return fields && this.rules.periodOf(this.rules.dayIn(fields));
  }

  /** The distinct scopes of the rows. Empty unless the scope can be computed from columns. */
  async scopes(runner: QueryRunner, newest?: number): Promise<(string | undefined)[]> {
    if (!this.scope.isInColumns) return [];
    await this.scope.locateRelated(runner);
    const { syntax } = this.dialect;
    const reads = this.scope.reads;
    const { from, columns } = joinedSource(syntax, this.scope.placed, this.metadata, reads, newest);
    const list = columns.map(
      (sql, index) => `${sql} AS c${index}, ${syntax.asBytes(sql)} AS b${index}`,
    );
    const groups = await select<Group>(runner, `SELECT DISTINCT ${list.join(', ')} FROM ${from}`);
    return groups.map((group) => this.scope.ofGroup(group, reads));
  }

  async holdsAny(runner: QueryRunner, format: NumberFormat): Promise<boolean> {
    await this.inspect(runner);
    const {
      from,
      conditions,
      fits = '1 = 1',
    } = this.search([], 0, format, { all: [], of: () => format }, {});
    return (
      this.mayRead &&
      hasRow(this.dialect.syntax, runner, `${from} WHERE ${[...conditions, fits].join(' AND ')}`)
    );
  }

  async searches(runner: QueryRunner, formats: Formats, narrowing: Narrowing): Promise<Search[]> {
    await this.scope.locateRelated(runner);
    const reads = this.scope.isInColumns ? this.scope.reads : [];
    // A scope in the text shifts the number's position, so each length of scope needs its own search.
    const lengths = !formats.all.some((format) => format.has('scope'))
      ? []
      : reads.length === 0
        ? [...new Array<never>(LONGEST_PRINTED_SCOPE + 1).keys()]
        : [
            ...new Set(
              (await this.scopes(runner, narrowing.newest)).map((scope = '') => [...scope].length),
            ),
          ];
    return formats.all.flatMap((format) =>
      (format.has('scope') ? lengths : [0]).map((length) =>
        this.search(reads, length, format, formats, narrowing),
      ),
    );
  }

  private async highestFrom(
    runner: QueryRunner,
    queries: () => Promise<{ search: Search; narrow?: (parameters: BoundValues) => string[] }[]>,
  ): Promise<StoredSeries[]> {
    if (!this.tellsScope) return [];
    await this.inspect(runner);
    if (!this.mayRead) return [];
    const known = this.scope.reads.length;
    const found = new Map<string, StoredSeries>();
    for (const { search, narrow } of await queries()) {
      for (const group of await selectHighest(this.dialect.syntax, runner, search, narrow)) {
        const series = group.highest !== null && search.seriesOf(group);
        if (!series) continue;
        const [key, highest] = [this.rules.keyOf(series), BigInt(group.highest as string)];
        if (highest > (found.get(key)?.highest ?? -1n)) found.set(key, { ...series, highest });
      }
    }
    return this.scope.reads.length > known
      ? this.highestFrom(runner, queries)
      : [...found.values()];
  }

  /** Learns from the catalog what the mapping does not say. A missing column is looked for again next time. */
  async inspect(runner: QueryRunner): Promise<void> {
    if (this.facts) return;
    await this.scope.locateRelated(runner);
    const found: ColumnFacts[] = [];
    for (const column of [
      this.stored,
      ...this.scope.reads.map((read) => this.scope.storedAs(read.column)),
    ]) {
      const facts = await this.dialect.inspectColumn(runner, column);
      if (!facts) return;
      found.push(facts);
    }
    this.blanks.addFacts(found[0]!);
    this.facts = { ...found[0]!, mayRead: found.every(({ mayRead }) => mayRead) };
  }

  private search(
    reads: readonly Read[],
    scopeLength: number,
    format: NumberFormat,
    formats: Formats,
    { fixed, newest, extras = [] }: Narrowing,
  ): Search {
    const { syntax } = this.dialect;
    const { from, columns, conditions } = joinedSource(
      syntax,
      this.scope.placed,
      this.metadata,
      [...reads, ...extras],
      newest,
    );
    const value = `t0.${syntax.quote(this.stored.name)}`;
    const search = {
      from,
      value,
      format,
      scopeParts: reads.length,
      conditions: [...conditions, `${value} IS NOT NULL`, ...this.blanks.excluding(syntax, value)],
      parts: columns.slice(0, reads.length),
      extras: columns.slice(reads.length),
      seriesOf: (group: Group) => this.seriesOf(group, reads, scopeLength, format, formats),
    };
    if (!this.isText) return { ...search, number: syntax.asInteger(value) };
    const { number, head, tail, condition, digits, length } = numberIn(
      syntax,
      value,
      format.layout(fixed, scopeLength),
    );
    const width = Math.max(format.padding, 1);
    return {
      ...search,
      number,
      parts: [...search.parts, head, tail],
      fits: condition,
      isPadded: `(${length} = ${width} OR (${length} > ${width} AND ${digits} NOT LIKE '0%'))`,
    };
  }

  private seriesOf(
    group: Group,
    reads: readonly Read[],
    scopeLength: number,
    format: NumberFormat,
    formats: Formats,
  ): GaplessSeries | null | undefined {
    const { rules } = this;
    const [head, tail] = [0, 1].map((side) => (group[`c${reads.length + side}`] ?? '') as string);
    const texts = format.parse(head!, tail!, scopeLength);
    const scope = reads.length > 0 ? this.scope.ofGroup(group, reads) : texts?.scope;
    if (format.has('scope') && scope !== undefined && [...scope].length !== scopeLength)
      return null;
    const isReadBy = (other: NumberFormat): boolean =>
      other !== format && !!other.read(`${head}1${tail}`, scope);
    if (
      !texts ||
      (rules.options.scope && (scope === undefined || scope !== (texts.scope ?? scope)))
    )
      return formats.all.some(isReadBy) ? null : undefined;
    const series = { scope, period: rules.periodOf(rules.dayIn(texts)) };
    const own = formats.of(series) ?? format;
    return own.pattern === format.pattern ? series : isReadBy(own) ? null : undefined;
  }
}
