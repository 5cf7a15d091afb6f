import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { FieldName, FieldTexts, NumberFormat } from '../../generators/format/number-format.js';
import type { Dialect, Syntax } from '../../storage/dialect.js';
import { BoundValues, select } from '../../storage/sql/statements.js';
import type { GaplessRules, GaplessSeries, Placement } from './gapless-rules.js';
import { type Read, valueAt } from './reads.js';

export interface StoredSeries extends GaplessSeries {
  readonly highest: bigint;
}

/** Limits a search to the series of one request. */
export interface SeriesFilter {
  readonly entity: object;
  readonly placement: Placement;
  readonly format: NumberFormat;
  /** Only these values of the column, which an index can find. */
  readonly among?: readonly string[];
}

/** The format of each series. One `Search` reads the numbers of one format. */
export interface Formats {
  readonly all: readonly NumberFormat[];
  /** Absent where it is not known yet. */
  of(series: GaplessSeries): NumberFormat | undefined;
}

export type Group = Record<string, unknown>;

/** SQL for the numbers of one format and one length of scope. Rows with equal `parts` are of one series. */
export interface Search {
  readonly from: string;
  readonly conditions: string[];
  readonly value: string;
  readonly number: string;
  /** For text columns: `fits` tests for the format's shape, and `isPadded` for the format's zero padding. */
  readonly fits?: string;
  readonly isPadded?: string;
  readonly parts: string[];
  /** How many leading `parts` are scope columns. The rest are the text before and after the number. */
  readonly scopeParts: number;
  readonly format: NumberFormat;
  /** The SQL of each further column that the caller asked for, such as the date. */
  readonly extras: string[];
  /**
   * The series of a row that has `parts` as c0, c1, …. Returns undefined for text that the format cannot
   * print, and null for a row that belongs to another search.
   */
  seriesOf(group: Group): GaplessSeries | null | undefined;
}

/** With more prefixes than this, one scan of the scopes' rows is cheaper than an index range for each. */
const MOST_RANGES = 50;
/**
 * Below the parameter limits of PostgreSQL and SQLite; `preview` is below SQL Server's and
 * Oracle's IN limit.
 */
const MOST_PARAMETERS = { usual: 15_000, preview: 900 };

/** The highest number of each group of `parts`, as `highest`. */
export function selectHighest(
  syntax: Syntax,
  runner: QueryRunner,
  search: Search,
  narrow?: (parameters: BoundValues) => string[],
): Promise<Group[]> {
  const parameters = new BoundValues(syntax);
  const { from, number, parts, fits } = search;
  // The cheap conditions come first, which matters where no index applies.
  const conditions = [...(narrow?.(parameters) ?? []), ...search.conditions].concat(fits ?? []);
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

export function chunksOfFilters(
  filters: readonly SeriesFilter[],
  { preview }: Dialect,
): SeriesFilter[][] {
  const most = preview ? MOST_PARAMETERS.preview : MOST_PARAMETERS.usual;
  const chunks: SeriesFilter[][] = [];
  let size = Infinity;
  for (const filter of filters) {
    const own = (filter.among?.length ?? 0) + 2;
    if (size + own > most) {
      chunks.push([]);
      size = 0;
    }
    chunks.at(-1)!.push(filter);
    size += own;
  }
  return chunks;
}

/** The fields that have the same text in every element of the list. */
export function commonTexts([first = {}, ...others]: readonly FieldTexts[]): FieldTexts {
  return Object.fromEntries(
    Object.entries(first).filter(([name, text]) =>
      others.every((other) => other[name as FieldName] === text),
    ),
  );
}

/** Limits a search to the rows that have the requests' values in the columns of their scope. */
export function scopeConditions(
  parameters: BoundValues,
  { parts }: Search,
  reads: readonly Read[],
  filters: readonly SeriesFilter[],
  { connection: { driver } }: EntityMetadata,
): string[] {
  return reads.flatMap((read, index) => {
    const values = filters.map(({ entity }): unknown =>
      driver.preparePersistentValue(valueAt(entity, read), read.column),
    );
    if (values.some((value) => value == null)) return [];
    return `${parts[index]} IN (${[...new Set(values)].map((value) => parameters.bind(value)).join(', ')})`;
  });
}

/** Limits a search to the filters' `among` values, or else to the index ranges of their series' prefixes. */
export function valueConditions(
  parameters: BoundValues,
  { value, format }: Search,
  rules: GaplessRules,
  filters: readonly SeriesFilter[],
  isText: boolean,
): string[] {
  if (filters[0]!.among) {
    const texts = [...new Set(filters.flatMap(({ among }) => among!))];
    return [
      `${value} IN (${texts.map((text) => (isText ? parameters.bind(text) : text)).join(', ')})`,
    ];
  }
  const prefixes = [
    ...new Set(filters.map(({ placement }) => format.prefix(rules.fixedTexts(placement)))),
  ];
  if (prefixes.includes('') || prefixes.length > MOST_RANGES) return [];
  // LIKE would not use an index under most of PostgreSQL's collations. A digit follows the prefix,
  // and sorts before any letter.
  const ranges = prefixes.map(
    (prefix) =>
      `(${value} >= ${parameters.bind(prefix)} AND ${value} < ${parameters.bind(`${prefix}a`)})`,
  );
  return [`(${ranges.join(' OR ')})`];
}
