import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import type { ObjectName, StoredColumn } from '../../storage/counters/counter-store.js';
import type { ColumnMetadata, Dialect } from '../../storage/dialect.js';
import { numberIn } from '../../storage/rows/stored-values.js';
import { BoundValues, hasRow, select, tableOf } from '../../storage/sql/statements.js';
import { NumberFormat } from '../format/number-format.js';
import {
  type GaplessRules,
  type GaplessSeries,
  type Placement,
  scopeText,
} from './gapless-rules.js';
import { joinedSource, type JoinedSource, type Read, trace, type Trace, valueAt } from './reads.js';

/** The longest scope that is looked for in numbers, where rows do not tell their own. */
const LONGEST_PRINTED_SCOPE = 64;

export interface StoredSeries extends GaplessSeries {
  readonly highest: bigint;
}

/** Limits a search to the series of one document. */
export interface Focus {
  readonly entity: object;
  readonly placement: Placement;
  /** Only these values of the column, which an index can find. */
  readonly among?: readonly string[];
}

type Group = Record<string, unknown>;

/** Reads the numbers that one entity's rows hold, and tells the series of each. */
export class StoredNumbers {
  readonly stored: StoredColumn;
  /** What `scope` is known to read. Other rows may lead it to more. */
  private readonly reads = new Map<string, Read>();
  private mayRead?: boolean;
  private readonly dialect: Dialect;

  constructor(
    readonly label: string,
    readonly metadata: EntityMetadata,
    readonly column: ColumnMetadata,
    private readonly isText: boolean,
    private readonly rules: GaplessRules,
    { dialect, place }: { dialect?: Dialect; place: (name: ObjectName) => ObjectName },
  ) {
    this.dialect = dialect!;

    this.stored = { table: place(tableOf(metadata)), name: column.databaseName };
  }

  /** Whether a row shows its scope, in its columns or in its number. */
  get tellsScope(): boolean {
    return !this.rules.options.scope || !!this.rules.format?.has('scope') || this.scopeIsInColumns;
  }

  /** The highest number of each series. Empty where this role may not read them. */
  async highest(runner: QueryRunner, focus?: Focus): Promise<StoredSeries[]> {
    if (focus) this.scopeOf((read) => valueAt(focus.entity, read));
    if (!this.tellsScope || !(await this.isReadable(runner))) return [];
    const reads = this.scopeIsInColumns ? [...this.reads.values()] : [];
    const known = this.reads.size;
    const found = new Map<string, StoredSeries>();
    for (const scopeLength of await this.scopeLengths(runner, reads, focus)) {
      for (const group of await this.groups(runner, reads, scopeLength, focus)) {
        const series = this.seriesOf(group, reads, scopeLength);
        const key = JSON.stringify([series?.scope, series?.period]);
        if (series && series.highest > (found.get(key)?.highest ?? -1n)) found.set(key, series);
      }
    }
    if (this.reads.size > known) return this.highest(runner, focus);
    const isWanted = ({ scope, period }: GaplessSeries): boolean =>
      !focus || (scope === focus.placement.scope && period === focus.placement.period);
    return [...found.values()].filter(isWanted);
  }

  async holdsAny(runner: QueryRunner): Promise<boolean> {
    if (!(await this.isReadable(runner))) return false;
    const { from, conditions } = this.source([], 0);
    return hasRow(this.dialect.syntax, runner, `${from} WHERE ${conditions.join(' AND ')}`);
  }

  private get scopeIsInColumns(): boolean {
    const { reads, isOpaque } = this.traceScope(() => undefined);
    return reads.size > 0 && !isOpaque;
  }

  private traceScope(valueOf: (read: Read) => unknown): Trace {
    const traced = trace(this.metadata, this.rules.options.scope ?? ignore, valueOf);
    for (const read of traced.reads.values()) this.reads.set(read.path, read);
    return traced;
  }

  private scopeOf(valueOf: (read: Read) => unknown): string | undefined {
    const { value, isOpaque } = this.traceScope(valueOf);
    return isOpaque ? undefined : scopeText(value);
  }

  private scopeOfGroup(group: Group, reads: readonly Read[]): string | undefined {
    const { driver } = this.metadata.connection;
    return this.scopeOf(({ path, column }) => {
      const index = reads.findIndex((read) => read.path === path);
      return index < 0 ? undefined : driver.prepareHydratedValue(group[`c${index}`], column);
    });
  }

  /** A failed SELECT would end the caller's transaction, so the catalog is asked first. */
  private async isReadable(runner: QueryRunner): Promise<boolean> {
    if (this.mayRead !== undefined) return this.mayRead;
    const related = [...this.reads.values()].map(({ column }) => ({
      table: tableOf(column.entityMetadata),
      name: column.databaseName,
    }));
    for (const column of [this.stored, ...related]) {
      const facts = await this.dialect.inspectColumn(runner, column);
      if (!facts) return false;
      if (!facts.mayRead) return (this.mayRead = false);
    }
    return (this.mayRead = true);
  }

  /** A printed scope moves the number within its text, so each length is one search. */
  private async scopeLengths(
    runner: QueryRunner,
    reads: readonly Read[],
    focus?: Focus,
  ): Promise<Iterable<number>> {
    if (!this.rules.format?.has('scope')) return [0];
    if (focus) return [[...focus.placement.scope!].length];
    if (reads.length === 0) return new Array<never>(LONGEST_PRINTED_SCOPE + 1).keys();
    const { from, columns } = this.source(reads, 0);
    const list = columns.map(
      (sql, index) => `${sql} AS c${index}, ${this.dialect.syntax.asBytes(sql)} AS b${index}`,
    );
    const groups = await select<Group>(runner, `SELECT DISTINCT ${list.join(', ')} FROM ${from}`);
    return new Set(groups.map((group) => [...(this.scopeOfGroup(group, reads) ?? '')].length));
  }

  private groups(
    runner: QueryRunner,
    reads: readonly Read[],
    scopeLength: number,
    focus?: Focus,
  ): Promise<Group[]> {
    const { syntax } = this.dialect;
    const parameters = new BoundValues(syntax);
    const { from, columns, conditions, number, around, value } = this.source(
      reads,
      scopeLength,
      focus,
    );
    if (focus?.among)
      conditions.push(
        `${value} IN (${focus.among.map((text) => (this.isText ? parameters.bind(text) : text)).join(', ')})`,
      );
    if (focus && this.keepsValuesApart) {
      reads.forEach((read, index) => {
        const stored: unknown = this.metadata.connection.driver.preparePersistentValue(
          valueAt(focus.entity, read),
          read.column,
        );
        if (stored != null) conditions.push(`${columns[index]} = ${parameters.bind(stored)}`);
      });
    }
    const parts = [...columns, ...around];
    const inner = [
      `${number} AS n`,
      ...parts.map((sql, index) => `${sql} AS c${index}, ${syntax.asBytes(sql)} AS b${index}`),
    ];
    const names = parts.map((_, index) => `c${index}, b${index}`);
    return select<Group>(
      runner,
      `SELECT ${[`${syntax.asText('MAX(n)')} AS highest`, ...names].join(', ')} FROM (SELECT ${inner.join(', ')} FROM ${from} WHERE ${conditions.join(' AND ')}) numbers` +
        (names.length > 0 ? ` GROUP BY ${names.join(', ')}` : ''),
      parameters.values,
    );
  }

  /** Whether `scope` prints what it reads unchanged, so that other values mean another scope. */
  private get keepsValuesApart(): boolean {
    const sampleOf = ({ path }: Read): string => ` Sample of ${path} `;
    const scope = this.scopeOf(sampleOf);
    return [...this.reads.values()].every((read) => scope?.includes(sampleOf(read)));
  }

  private source(
    reads: readonly Read[],
    scopeLength: number,
    focus?: Focus,
  ): JoinedSource & { value: string; number: string; around: string[] } {
    const { syntax } = this.dialect;
    const { from, columns, conditions } = joinedSource(
      syntax,
      this.stored.table,
      this.metadata,
      reads,
    );
    const value = `t0.${syntax.quote(this.stored.name)}`;
    conditions.push(`${value} IS NOT NULL`);
    if (!this.isText)
      return { from, columns, conditions, value, number: syntax.asInteger(value), around: [] };
    const format = this.rules.format ?? new NumberFormat('{seq}');
    const layout = format.layout(focus && this.rules.fixedTexts(focus.placement), scopeLength);
    const { number, head, tail, condition } = numberIn(syntax, value, layout);
    return {
      from,
      columns,
      conditions: [...conditions, condition],
      value,
      number,
      around: [head, tail],
    };
  }

  private seriesOf(
    group: Group,
    reads: readonly Read[],
    scopeLength: number,
  ): StoredSeries | undefined {
    const { rules } = this;
    const [head, tail] = [0, 1].map((side) => (group[`c${reads.length + side}`] ?? '') as string);
    const texts = rules.format ? rules.format.parse(head!, tail!, scopeLength) : {};
    if (!texts || group.highest === null) return undefined;
    const scope = reads.length > 0 ? this.scopeOfGroup(group, reads) : texts.scope;
    if (rules.options.scope && (scope === undefined || scope !== (texts.scope ?? scope)))
      return undefined;
    return { scope, period: rules.periodIn(texts), highest: BigInt(group.highest as string) };
  }
}
