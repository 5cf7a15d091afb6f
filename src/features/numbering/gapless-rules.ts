import type { EntityManager, EntityMetadata } from 'typeorm';
import { persistentValueOf } from '../../columns/cells.js';
import { getOrCreate, keepRecent } from '../../common/collections.js';
import { IdGenError } from '../../common/errors.js';
import { escapeLike } from '../../common/text.js';
import { ignore } from '../../common/time-limit.js';
import { A_NAME, show } from '../../declarations/option-rules.js';
import { Calendar, type CalendarDay, isoWeekOf } from '../../generators/format/calendar.js';
import {
  type FieldName,
  type FieldTexts,
  type FormatFields,
  NumberFormat,
  pad,
  textsOf,
} from '../../generators/format/number-format.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { asciiJson } from '../../storage/tables/own-table.js';
import { faultsInGaplessFormat } from './format-faults.js';
import { dateReader, type Reader, scopeReader, scopeText } from './named-properties.js';
import { trace, valueAt } from './reads.js';
import { Condition, type NumberCondition } from './when.js';

/** One count of a gapless generator. */
export interface GaplessSeries {
  /** What `scope` returned, as text. */
  readonly scope?: string;
  /** `2026`, `2026-03`, `2026-W14` or `2026-03-31`, following `reset`. A fiscal year is its first year. */
  readonly period?: string;
}

/** Options of `@GaplessNumber`. */
export interface GaplessNumberOptions<Entity = never> {
  /** Identifies the counts in the database, so keep it. Default: `<table>.<column>`. */
  name?: string;
  /**
   * For example `INV-{yyyy}-{seq:6}`. A function is asked once for each series in a batch, and must
   * keep giving a series the same format. Default: the bare number.
   */
  format?:
    | string
    | ((series: GaplessSeries & { readonly manager: EntityManager }) => string | Promise<string>);
  /** The first number of each count. A function continues existing ones. Default: 1. */
  initialValue?: number | ((series: GaplessSeries) => number);
  /**
   * Gives each tenant a count of its own: a function, or the names of properties and many-to-one
   * relations. Default: one count for all.
   */
  scope?:
    ((entity: Entity) => string | number | bigint | null | undefined) | string | readonly string[];
  /** The document's date, for `reset` and `format`: a function, or a property's name. Default: now. */
  date?: ((entity: Entity) => Date | string | null | undefined) | string;
  /**
   * Gives the number on the first insert or update at which this holds. A condition costs nothing in
   * writes that set none of its columns; a function is called in every write. Default: on insert.
   */
  when?: ((entity: Entity) => boolean) | NumberCondition;
  /**
   * Refuses to change a stored number, its scope or its period, and lets only `insertAll` and
   * `insertStream` supply a number. Default: `false`.
   */
  immutable?: boolean;
  /** When counting starts again. Default: `'never'`. */
  reset?: 'never' | 'year' | 'month' | 'week' | 'day';
  /** The month, 1 to 12, in which the year of `reset: 'year'` and `{fy}` starts. Default: 1. */
  fiscalYearStart?: number;
  /** The IANA zone in which dates are read. Default: `'UTC'`. */
  timeZone?: string;
}

const REMEMBERED_FORMATS = 10_000;

export type Placement = GaplessSeries & FormatFields;

/** Which count a document belongs to and how its number is written. No database. */
export class GaplessRules {
  readonly calendar: Calendar;
  private readonly readers = {
    scope: new Map<unknown, Reader>(),
    date: new Map<unknown, Reader>(),
  };
  /** Absent where the `format` option is a function, so that each series has its own format. */
  readonly format?: NumberFormat;
  /** Present where `when` is no function. */
  readonly condition?: Condition;
  private readonly formats = new Map<string, NumberFormat>();

  constructor(
    readonly name: string,
    readonly options: GaplessNumberOptions,
    private readonly onNewFormat: (pattern: string) => void = ignore,
  ) {
    this.calendar = new Calendar(options.timeZone, options.fiscalYearStart);
    if (typeof options.when === 'object') this.condition = new Condition(options.when);
    if (typeof options.format !== 'function')
      this.format = new NumberFormat(options.format ?? '{seq}');
  }

  /** The scope, period and day of an entity. With `metadata`, the date is taken as the row will store it. */
  place(entity: object, metadata?: EntityMetadata): Placement {
    const day = this.dayOf(entity, metadata);
    return { day, scope: this.scopeOf(entity, metadata), period: this.periodOf(day) };
  }

  /** A LIKE pattern for the labels of this generator's counts that have a scope. */
  get scopedLabels(): string {
    const period = this.periodOf(this.calendar.today());
    return `[${escapeLike(asciiJson(this.name))},"%",${asciiJson(period ?? null).replace(/\d/g, '_')}]`;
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

  async formatOf({ scope, period }: GaplessSeries, manager: EntityManager): Promise<NumberFormat> {
    const { format } = this.options;
    if (typeof format !== 'function') return this.format!;
    const pattern: unknown = await format({ scope, period, manager });
    const known = this.formats.get(pattern as string);
    if (known) return known;
    const [fault] = A_NAME.test(pattern)
      ? faultsInGaplessFormat(pattern as string, this.options)
      : [`format is ${show(pattern)}. Return ${A_NAME.must}.`];
    if (fault)
      throw new IdGenError(
        'GENERATOR_FAILED',
        `For series ${this.labelOf({ scope, period })}, ${fault}`,
      );
    this.onNewFormat(pattern as string);
    return keepRecent(
      this.formats,
      pattern as string,
      () => new NumberFormat(pattern as string),
      REMEMBERED_FORMATS,
    );
  }

  labelOf({ scope, period }: GaplessSeries): string {
    const parts = [scope, period].filter((part) => part !== undefined);
    return parts.length === 0 ? this.name : `${this.name}[${parts.join(', ')}]`;
  }

  /** The unique key of a series, under which its count is stored. */
  keyOf({ scope, period }: GaplessSeries): string {
    return JSON.stringify([this.name, scope ?? null, period ?? null]);
  }

  /** Without a `format`, returns the bare number, which is later converted to the column's type. */
  render(format: NumberFormat, number: bigint, placement: Placement): bigint | string {
    return this.options.format === undefined ? number : format.render(number, placement);
  }

  /** Whether `when` holds, so that the row should have a number. */
  isDue(row: object, metadata?: EntityMetadata): boolean {
    const { when } = this.options;
    if (typeof when !== 'function') return this.condition?.holdsFor(row, metadata) ?? true;
    const holds: unknown = when(row as never);
    if (holds instanceof Promise)
      throw new TypeError('when returned a promise, which would always hold. Make it synchronous');
    return !!holds;
  }

  /** The fields that all numbers of one series print alike. */
  fixedTexts(placement: Placement): FieldTexts {
    const { reset = 'never', fiscalYearStart = 1 } = this.options;
    const fixed: FieldName[] = ['scope'];
    if (reset !== 'never')
      fixed.push(...(reset === 'week' ? (['GGGG', 'ww'] as const) : (['fy'] as const)));
    if (reset === 'month' || reset === 'day') fixed.push('MM');
    if (fixed.includes('MM') || (reset === 'year' && fiscalYearStart === 1))
      fixed.push('yyyy', 'yy');
    if (reset === 'day') fixed.push('dd');
    return textsOf(fixed, placement);
  }

  /** The day that a number's date fields show. It is exact enough only to find the period. */
  dayIn({ yyyy, yy, fy, MM, dd, GGGG, ww }: FieldTexts): CalendarDay {
    const { fiscalYearStart = 1, reset } = this.options;
    if (reset === 'week' && GGGG && ww) {
      // The fourth of January always lies in the first week.
      const date = new Date(Date.UTC(Number(GGGG), 0, 4 + 7 * (Number(ww) - 1)));
      return this.calendar.day(date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate());
    }
    const month = Number(MM ?? fiscalYearStart);
    const shortYear = Number(yy) + (Number(yy) < 70 ? 2000 : 1900);
    const year = fy ? Number(fy) + Number(month < fiscalYearStart) : Number(yyyy ?? shortYear);
    return this.calendar.day(year, month, Number(dd ?? 1));
  }

  /** `scope` or `date` as a function, for one entity. */
  readerOf(option: 'scope' | 'date', metadata?: EntityMetadata): Reader | undefined {
    const given = this.options[option];
    if (given === undefined || typeof given === 'function') return given;
    const make = (): Reader =>
      option === 'date'
        ? dateReader(given as string, metadata)
        : scopeReader([given].flat(), metadata);
    return getOrCreate(this.readers[option], metadata, make);
  }

  /** Whether these rules could produce this series: it has a scope if they do, and a period of their shape. */
  couldGive({ scope, period }: GaplessSeries): boolean {
    const shapeOf = (text?: string): string | undefined => text?.replace(/\d/g, '0');
    return (
      (scope !== undefined) === !!this.options.scope &&
      shapeOf(period) === shapeOf(this.periodOf(this.calendar.today()))
    );
  }

  scopeOf(entity: object, metadata?: EntityMetadata): string | undefined {
    if (!this.options.scope) return undefined;
    const scope = this.readerOf('scope', metadata)!(entity as never);
    const text = scopeText(scope);
    if (text !== undefined) return text;
    throw new IdGenError(
      'MISSING_SCOPE',
      `The scope of gapless number ${this.name} is ${String(scope)}, not text or a number. Set what scope reads before saving; ahead of save, pass options.entity.`,
    );
  }

  dayOf(entity: object, metadata?: EntityMetadata): CalendarDay {
    const dateOf = this.readerOf('date', metadata);
    if (!dateOf) return this.calendar.today();
    const date = dateOf(entity as never);
    const day = this.calendar.dayOf(
      (metadata && storedDay(metadata, entity, dateOf, date)) ?? date,
    );
    if (day) return day;
    throw new IdGenError(
      'GENERATOR_FAILED',
      `The date of gapless number ${this.name} is ${String(date)}. Before saving, set it to a Date, to YYYY-MM-DD, or to ISO text with an offset, and not to SQL.`,
    );
  }

  periodOf(date: CalendarDay): string | undefined {
    const { year, month, day, fiscalYear } = date;
    switch (this.options.reset) {
      case 'year':
        return pad(fiscalYear, 4);
      case 'month':
        return `${pad(year, 4)}-${pad(month, 2)}`;
      case 'week':
        return `${pad(isoWeekOf(date).year, 4)}-W${pad(isoWeekOf(date).week, 2)}`;
      case 'day':
        return `${pad(year, 4)}-${pad(month, 2)}-${pad(day, 2)}`;
      default:
        return undefined;
    }
  }
}

/**
 * The day that will be stored, if the date comes from a `date` column. Such a column stores the day in
 * the process's time zone, whatever `timeZone` is.
 */
function storedDay(
  metadata: EntityMetadata,
  entity: object,
  dateOf: (entity: never) => unknown,
  date: unknown,
): string | undefined {
  if (typeof date === 'string' && date.length <= 10) return undefined;
  const holdsIt = (column: ColumnMetadata): boolean => {
    if (column.type !== 'date') return false;
    const value: unknown = column.getEntityValue(entity);
    return value != null && (value === date || Number(value) === Number(date));
  };
  if (!metadata.columns.some(holdsIt)) return undefined;
  const { reads } = trace(metadata, dateOf, (read) => valueAt(entity, read));
  const column = [...reads.values()].find(
    (read) => read.relations.length === 0 && holdsIt(read.column),
  )?.column;
  const stored: unknown = column && persistentValueOf(column, column.getEntityValue(entity));
  return /^\d{4}-\d\d-\d\d/.exec(String(stored))?.[0];
}
