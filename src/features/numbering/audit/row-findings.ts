import type { QueryRunner } from 'typeorm';
import { chunksOf } from '../../../common/collections.js';
import type { CalendarDay } from '../../../generators/format/calendar.js';
import type { Syntax } from '../../../storage/dialect.js';
import { BoundValues, pagesOf, select } from '../../../storage/sql/statements.js';
import type { GaplessRules, GaplessSeries } from '../gapless-rules.js';
import { attempt } from '../row-views.js';
import type { Group, Search } from '../search.js';
import type { StoredNumbers } from '../stored-numbers.js';
import { fitOf } from './edges.js';
import { type AuditReport, MOST_LISTED } from './findings.js';
import { unnumberedRows } from '../unnumbered-rows.js';

export type IsWanted = (series: GaplessSeries) => boolean;

/** The findings that are about single rows, and not about a series' run of numbers. */
export class RowFindings {
  readonly found: Required<Pick<AuditReport, 'unnumbered' | 'misdated' | 'clashes'>> = {
    unnumbered: [],
    misdated: [],
    clashes: [],
  };

  constructor(
    private readonly syntax: Syntax,
    private readonly runner: QueryRunner,
    private readonly isWanted: IsWanted,
  ) {}

  async findUnnumbered(rules: GaplessRules, numbers: StoredNumbers): Promise<void> {
    const { metadata } = numbers;
    const { unnumbered } = this.found;
    for await (const view of unnumberedRows(this.syntax, this.runner, rules, numbers)) {
      const scope = await attempt(() => rules.scopeOf(view, metadata));
      const period = await attempt(() => rules.periodOf(rules.dayOf(view, metadata)));
      if (!this.isWanted({ scope, period })) continue;
      const key = metadata.primaryColumns.map((column): [string, unknown] => [
        column.propertyPath,
        column.getEntityValue(view),
      ]);
      if (unnumbered.push(Object.fromEntries(key)) > MOST_LISTED) return;
    }
  }

  /** Reads only the rows whose text before the number is one of `heads`. */
  async findMisdated(
    rules: GaplessRules,
    search: Search,
    dayOf: (stored: unknown) => CalendarDay | undefined,
    heads: Iterable<string>,
  ): Promise<void> {
    const { syntax, runner } = this;
    const {
      from,
      parts,
      value,
      scopeParts,
      extras: [date],
    } = search;
    const where = [...search.conditions, fitOf(search)].join(' AND ');
    const list = parts.map((sql, index) => `${sql} AS c${index}`).join(', ');
    const misfitOf = (row: Group): GaplessSeries | undefined => {
      const [series, day] = [search.seriesOf(row), dayOf(row.dated)];
      return series && day && this.isWanted(series) && rules.periodOf(day) !== series.period
        ? series
        : undefined;
    };
    for (const some of chunksOf(heads, 500)) {
      const parameters = new BoundValues(syntax);
      const among = some.includes('')
        ? ''
        : ` AND ${parts[scopeParts]} IN (${some.map((head) => parameters.bind(head)).join(', ')})`;
      const sql = `SELECT ${value} AS shown, ${date!} AS dated, ${list} FROM ${from} WHERE ${where}${among} ORDER BY 1, 2, 3`;
      for await (const rows of pagesOf<Group>(syntax, runner, sql, parameters.values)) {
        for (const row of rows) {
          const series = misfitOf(row);
          if (series) this.found.misdated.push({ ...series, number: String(row.shown) });
        }
        if (this.found.misdated.length > MOST_LISTED) return;
      }
    }
  }

  /**
   * Finds numbers that two scopes share. GROUP BY compares by collation, as a unique index would, and
   * comparing bytes then shows the groups that hold more than one scope.
   */
  async findClashes(
    numbers: StoredNumbers,
    { from, conditions, parts, scopeParts, value, format }: Search,
  ): Promise<void> {
    const scope = parts.slice(0, scopeParts);
    if (scope.length === 0) return;
    const { syntax } = this;
    const where = conditions.join(' AND ');
    const differsOver = (window: string): string =>
      scope
        .map(
          (sql) => `MIN(${syntax.asBytes(sql)})${window} <> MAX(${syntax.asBytes(sql)})${window}`,
        )
        .join(' OR ');
    const differs = differsOver('');
    // Scopes that differ only in bytes are rare, and grouping by the scope alone rules them out quickly.
    const spellings = `SELECT 1 AS found FROM ${from} WHERE ${where} GROUP BY ${scope.join(', ')} HAVING ${differs}`;
    if (!format.has('scope') && (await select(this.runner, spellings)).length === 0) return;
    const groupedBy = format.has('scope') ? [value] : [value, ...scope];
    const clashing = `SELECT ${value} FROM ${from} WHERE ${where} GROUP BY ${groupedBy.join(', ')} HAVING ${differs}`;
    const texts = await select<{ shown: unknown }>(
      this.runner,
      `${clashing.replace(value, `${value} AS shown`)} ORDER BY 1${syntax.firstRows(MOST_LISTED + 1)}`,
    );
    const window = ` OVER (PARTITION BY ${groupedBy.join(', ')})`;
    for (const text of new Set(texts.map(({ shown }) => shown))) {
      const parameters = new BoundValues(syntax);
      const list = parts.map((sql, index) => `${sql} AS c${index}`).join(', ');
      const rows = await select<Group>(
        this.runner,
        `SELECT ${list}, CASE WHEN ${differsOver(window)} THEN 1 ELSE 0 END AS clashing FROM ${from} WHERE ${where} AND ${value} = ${parameters.bind(text)}`,
        parameters.values,
      );
      const scopes = new Set(
        rows.filter(({ clashing: flag }) => Number(flag)).map((row) => numbers.scope.ofGroup(row)),
      );
      const seriesOf = (own?: string): GaplessSeries => ({
        scope: own,
        period: numbers.periodOf(format, String(text), own),
      });
      // If a `scope` function maps both spellings to one scope, they are reported as duplicates instead.
      if (scopes.size > 1 && [...scopes].map(seriesOf).some(this.isWanted))
        this.found.clashes.push(String(text));
    }
  }
}
