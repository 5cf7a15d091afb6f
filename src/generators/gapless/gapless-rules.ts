import { IdGenError } from '../../common/errors.js';
import { Calendar, type CalendarDay } from '../format/calendar.js';
import { type FormatFields, formatOf, type NumberFormat, pad } from '../format/number-format.js';

/** One count of a gapless generator. */
export interface GaplessSeries {
  /** What `scope` returned, as text. */
  readonly scope?: string;
  /** `2026`, `2026-03` or `2026-03-31`, following `reset`. A fiscal year is its first year. */
  readonly period?: string;
}

/** Options of `@GaplessNumber`. */
export interface GaplessNumberOptions<Entity = never> {
  /** Identifies the counts in the database, so keep it. Default: `<table>.<column>`. */
  name?: string;
  /** For example `INV-{yyyy}-{seq:6}`. Default: the bare number. */
  format?: string;
  /** The first number of each count. A function continues existing ones. Default: 1. */
  initialValue?: number | ((series: GaplessSeries) => number);
  /** Gives each tenant a count of its own. Default: one count for all. */
  scope?: (entity: Entity) => string | number | bigint | null | undefined;
  /** The document's date, for `reset` and `format`. Default: now. */
  date?: (entity: Entity) => Date | string | null | undefined;
  /** When counting starts again. Default: `'never'`. */
  reset?: 'never' | 'year' | 'month' | 'day';
  /** The month, 1 to 12, in which the year of `reset: 'year'` and `{fy}` starts. Default: 1. */
  fiscalYearStart?: number;
  /** The IANA zone in which dates are read. Default: `'UTC'`. */
  timeZone?: string;
}

export type Placement = GaplessSeries & FormatFields;

/** Which count a document belongs to and how its number is written. No database. */
export class GaplessRules {
  private readonly calendar: Calendar;
  private readonly format?: NumberFormat;

  constructor(
    readonly name: string,
    private readonly options: GaplessNumberOptions,
  ) {
    this.calendar = new Calendar(options.timeZone, options.fiscalYearStart);
    this.format = formatOf(options);
  }

  place(entity: object): Placement {
    const day = this.dayOf(entity);
    return { day, scope: this.scopeOf(entity), period: this.periodOf(day) };
  }

  firstNumber({ scope, period }: GaplessSeries): bigint {
    const { initialValue = 1 } = this.options;
    const first =
      typeof initialValue === 'function' ? initialValue({ scope, period }) : initialValue;
    if (Number.isSafeInteger(first) && first >= 0) return BigInt(first);
    throw new IdGenError(
      'GENERATOR_FAILED',
      `initialValue of gapless number ${this.name} returned ${first}. Return a whole number, 0 or more, for every series.`,
    );
  }

  render(number: bigint, placement: Placement): bigint | string {
    return this.format ? this.format.render(number, placement) : number;
  }

  private scopeOf(entity: object): string | undefined {
    if (!this.options.scope) return undefined;
    const scope = this.options.scope(entity as never);
    if (typeof scope === 'string' || typeof scope === 'bigint' || Number.isFinite(scope))
      return String(scope);
    throw new IdGenError(
      'MISSING_SCOPE',
      `The scope of gapless number ${this.name} is ${String(scope)}, not text or a number. Set what scope reads before saving; ahead of save, pass options.entity.`,
    );
  }

  private dayOf(entity: object): CalendarDay {
    if (!this.options.date) return this.calendar.today();
    const date = this.options.date(entity as never);
    const day = this.calendar.dayOf(date);
    if (day) return day;
    throw new IdGenError(
      'GENERATOR_FAILED',
      `The date of gapless number ${this.name} is ${String(date)}. Before saving, set it to a Date, to YYYY-MM-DD, or to ISO text with an offset.`,
    );
  }

  private periodOf({ year, month, day, fiscalYear }: CalendarDay): string | undefined {
    switch (this.options.reset) {
      case 'year':
        return pad(fiscalYear, 4);
      case 'month':
        return `${pad(year, 4)}-${pad(month, 2)}`;
      case 'day':
        return `${pad(year, 4)}-${pad(month, 2)}-${pad(day, 2)}`;
      default:
        return undefined;
    }
  }
}
