import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ignore } from '../../../common/time-limit.js';
import type { CalendarDay } from '../../../generators/format/calendar.js';
import type { Syntax } from '../../../storage/dialect.js';
import { select } from '../../../storage/sql/statements.js';
import type { GaplessRules } from '../gapless-rules.js';
import { type Read, trace } from '../reads.js';
import type { Group, Search } from '../search.js';

/** A row of `selectEdges`. It also has the search's `parts`, as c0, c1, …. */
export interface EdgeRow extends Group {
  number_text: string;
  starts: unknown;
  ends: unknown;
  dated: unknown;
  dated_before: unknown;
}

/**
 * The server sorts the numbers, and sends only the rows at which a run of consecutive ones starts,
 * ends, goes back in time, or passes a missing date. An unbroken series is two rows, however long it
 * is, and its earliest and latest date are among those that are sent.
 */
export function selectEdges(
  syntax: Syntax,
  runner: QueryRunner,
  search: Search,
  lowest: number,
  limit: number,
): Promise<EdgeRow[]> {
  const {
    from,
    conditions,
    number,
    parts,
    extras: [date],
  } = search;
  const names = parts.map((_, index) => `c${index}, `).join('');
  const numbers = [
    `${number} AS n`,
    `${date ?? '0'} AS dated`,
    ...parts.map((sql, index) => `${sql} AS c${index}, ${syntax.asBytes(sql)} AS b${index}`),
  ];
  const window = `OVER (${parts.length > 0 ? `PARTITION BY ${parts.map((_, index) => `b${index}`).join(', ')} ` : ''}ORDER BY n, dated)`;
  const starts = 'before_n IS NULL OR before_n <> n - 1';
  const ends = 'after_n IS NULL OR after_n <> n + 1';
  const turns =
    'dated < dated_before OR (dated IS NULL AND dated_before IS NOT NULL) OR (dated IS NOT NULL AND dated_before IS NULL)';
  return select<EdgeRow>(
    runner,
    `SELECT ${names}${syntax.asText('n')} AS number_text, dated, dated_before, CASE WHEN ${starts} THEN 1 ELSE 0 END AS starts, CASE WHEN ${ends} THEN 1 ELSE 0 END AS ends
       FROM (SELECT ${names}n, dated, LAG(n) ${window} AS before_n, LEAD(n) ${window} AS after_n, LAG(dated) ${window} AS dated_before
               FROM (SELECT ${numbers.join(', ')} FROM ${from} WHERE ${[...conditions, fitOf(search)].join(' AND ')}) numbers) neighbours
      WHERE n >= ${lowest} AND (${starts} OR ${ends} OR ${turns})
      ORDER BY n${syntax.firstRows(limit)}`,
  );
}

/** The stored values that match the format of none of `searches`. */
export async function selectMisfits(
  syntax: Syntax,
  runner: QueryRunner,
  searches: readonly Search[],
  limit: number,
): Promise<(Group & { misfit: string | number })[]> {
  if (searches.length === 0) return [];
  const {
    from,
    conditions,
    value,
    parts,
    scopeParts,
    extras: [date = 'NULL'],
  } = searches[0]!;
  const scope = parts.slice(0, scopeParts).map((sql, index) => `, ${sql} AS c${index}`);
  const fitsNone = `CASE ${searches.map((search) => `WHEN ${fitOf(search)} THEN 1`).join(' ')} ELSE 0 END = 0`;
  const sql = `SELECT ${value} AS misfit, ${date} AS dated${scope.join('')} FROM ${from} WHERE ${[...conditions, fitsNone].join(' AND ')} ORDER BY 1${syntax.firstRows(limit)}`;
  return select(runner, sql);
}

export function fitOf({ fits, isPadded, value }: Search): string {
  return fits ? `${fits} AND ${isPadded}` : `${value} >= 0`;
}

/** How to read a row's date. Dates are audited only if the `date` option reads exactly one column. */
export function datesOf(
  rules: GaplessRules,
  metadata: EntityMetadata,
): { extras: Read[]; dayOf(stored: unknown): CalendarDay | undefined } {
  const dateOf = rules.readerOf('date', metadata) ?? ignore;
  const { reads, isOpaque } = trace(metadata, dateOf, () => undefined);
  const [read, other] = reads.values();
  if (!read || other || isOpaque) return { extras: [], dayOf: () => undefined };
  return {
    extras: [read],
    dayOf(stored): CalendarDay | undefined {
      if (stored == null) return undefined;
      const value: unknown = metadata.connection.driver.prepareHydratedValue(stored, read.column);
      return rules.calendar.dayOf(trace(metadata, dateOf, () => value).value);
    },
  };
}

export function ordinalOf(date: CalendarDay | undefined): number | undefined {
  return date && date.year * 10_000 + date.month * 100 + date.day;
}
