import type { QueryRunner } from 'typeorm';
import { smallest, type Stride } from '../../common/integers.js';
import type { CounterStart, StoredColumn, TextLayout } from '../counters/counter-store.js';
import type { Syntax } from '../dialect.js';
import { BoundValues, hasRow, likeSql, linearSql, qualify, select } from '../sql/statements.js';

/**
 * How far ahead a supplied id may be and still move the counter, so that one request cannot exhaust the
 * key. It is a million, or a tenth of the narrowest of these ranges if that is less.
 */
export function mostAhead(...ranges: (bigint | undefined)[]): bigint {
  return smallest(1_000_000n, ...ranges.flatMap((range) => (range ? range / 10n : [])));
}

/** Excludes the numbers that a counter never generates. */
export interface Bounds {
  readonly atMost?: bigint;
  readonly stride?: Stride;
}

/** Selects the column's highest number as `highest`. Only text columns need a scan. */
function highestSql(
  syntax: Syntax,
  { table, name, text }: StoredColumn,
  { atMost, stride }: Bounds = {},
): string {
  const column = syntax.quote(name);
  const from = qualify(syntax, table);
  if (text) {
    const { number, condition } = numberIn(syntax, column, text);
    return `SELECT MAX(${number}) AS highest FROM ${from} WHERE ${condition}`;
  }
  const conditions = [
    ...(atMost === undefined ? [] : [`${column} <= ${atMost}`]),
    ...(stride && stride.step > 1n
      ? [`MOD(${syntax.asInteger(column)} - (${stride.offset}), ${stride.step}) = 0`]
      : []),
  ];
  const where = conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '';
  return `SELECT ${syntax.asInteger(`MAX(${column})`)} AS highest FROM ${from}${where}`;
}

/** The number in a text column, and the text on each side of it, for values that meet `condition`. */
export function numberIn(
  syntax: Syntax,
  column: string,
  { like, before, after }: TextLayout,
): Record<'number' | 'head' | 'tail' | 'condition' | 'digits' | 'length', string> {
  const value = `RTRIM(${column})`;
  const length = `${syntax.characterLength}(${value}) - ${before + after}`;
  const part = (start: string | number, size: string | number): string =>
    `${syntax.substring}(${value}, ${start}, ${size})`;
  const digits = part(before + 1, syntax.greatest(length, '0'));
  return {
    number: syntax.digitsAsInteger?.(digits) ?? syntax.asInteger(digits),
    digits,
    length,
    head: part(1, before),
    tail: part(`${length} + ${before + 1}`, after),
    condition: `${likeSql(syntax, value, like)} AND ${length} <= 18 AND ${syntax.isDigits(digits)}`,
  };
}

export async function highestStored(
  syntax: Syntax,
  runner: QueryRunner,
  column: StoredColumn,
  bounds?: Bounds,
): Promise<bigint | undefined> {
  const [row] = await select<{ highest: string | null }>(
    runner,
    `SELECT ${syntax.asText('highest')} AS highest FROM (${highestSql(syntax, column, bounds)}) stored_values`,
  );
  return row?.highest == null ? undefined : BigInt(row.highest);
}

/** The highest stored id reachable from `from` through gaps of at most `gap`. Ignores outliers beyond. */
export async function highestReachable(
  syntax: Syntax,
  runner: QueryRunner,
  column: StoredColumn,
  from: bigint,
  gap: bigint,
): Promise<bigint> {
  for (let reached = from; ;) {
    const next = await highestStored(syntax, runner, column, { atMost: reached + gap });
    if (next === undefined || next <= reached) return reached;
    reached = next;
  }
}

export async function holdsAny(
  syntax: Syntax,
  runner: QueryRunner,
  column: StoredColumn,
  values: readonly unknown[],
): Promise<boolean> {
  const parameters = new BoundValues(syntax);
  const list = values.map((value) => parameters.bind(value)).join(', ');
  // With LIMIT 1, a planner would rather scan the table than use its index.
  const sql = `SELECT COUNT(*) AS matches FROM ${qualify(syntax, column.table)} WHERE ${syntax.quote(column.name)} IN (${list})`;
  return (
    Number((await select<{ matches: unknown }>(runner, sql, parameters.values))[0]!.matches) > 0
  );
}

/** A new counter's position, worked out where the script runs and not where it was written. */
export function startSql(
  syntax: Syntax,
  { seed, lowestId, columns, reaches, positionAbove }: CounterStart,
): string {
  if (columns.length === 0) return String(seed);
  const sources = [
    ...columns.map((column) => highestSql(syntax, column)),
    ...reaches.map((reach) => `SELECT ${reach} AS highest${syntax.fromNothing}`),
  ];
  const above = sources.map(
    (source) =>
      `COALESCE((SELECT ${linearSql(syntax, positionAbove, 'highest')} FROM (${source}) stored_values WHERE highest >= ${lowestId}), 0)`,
  );
  return syntax.greatest(String(seed), ...above);
}

export async function evaluate(
  syntax: Syntax,
  runner: QueryRunner,
  expression: string,
): Promise<bigint | undefined> {
  const [row] = await select<{ found: string | null }>(
    runner,
    `SELECT ${syntax.asText(expression)} AS found${syntax.fromNothing}`,
  );
  return row?.found == null ? undefined : BigInt(row.found);
}

export async function isEmpty(
  syntax: Syntax,
  runner: QueryRunner,
  { table }: StoredColumn,
): Promise<boolean> {
  return !(await hasRow(syntax, runner, qualify(syntax, table)));
}
