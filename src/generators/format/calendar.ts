import { getOrCreate } from '../../common/collections.js';

export interface CalendarDay {
  readonly year: number;
  readonly month: number;
  readonly day: number;
  /** The year in which the fiscal year starts. */
  readonly fiscalYear: number;
}

const DATE_ONLY = /^(\d{4})-(\d\d)-(\d\d)$/;
const WITH_OFFSET = /^\d{4}-\d\d-\d\d[T ].*(Z|[+-]\d\d(:?\d\d)?)$/;

/** Cached by time zone, since an `Intl.DateTimeFormat` is large and many calendars share a zone. */
const formats = new Map<string, Intl.DateTimeFormat>();

/** Tells on which day a moment falls, in one time zone. */
export class Calendar {
  private readonly format: Intl.DateTimeFormat;
  private second = NaN;
  private dayOfSecond?: CalendarDay;

  /** Throws a RangeError for a time zone that does not exist. */
  constructor(
    timeZone = 'UTC',
    private readonly fiscalYearStart = 1,
  ) {
    this.format = getOrCreate(
      formats,
      timeZone,
      () =>
        new Intl.DateTimeFormat('en-US', {
          timeZone,
          year: 'numeric',
          month: 'numeric',
          day: 'numeric',
        }),
    );
  }

  today(): CalendarDay {
    return this.dayAt(Date.now());
  }

  /** A date string without a time, as `date` columns return, means the same day in every time zone. */
  dayOf(date: unknown): CalendarDay | undefined {
    const text = typeof date === 'string' ? date : '';
    if (date === text && !DATE_ONLY.test(text) && !WITH_OFFSET.test(text)) return undefined;
    const millis = date === null ? NaN : new Date(date as Date).getTime();
    if (Number.isNaN(millis)) return undefined;
    const [, year, month, day] = DATE_ONLY.exec(text) ?? [];
    if (!year) return this.dayAt(millis);
    return new Date(millis).getUTCDate() === Number(day)
      ? this.day(Number(year), Number(month), Number(day))
      : undefined;
  }

  private dayAt(millis: number): CalendarDay {
    const second = Math.floor(millis / 1000);
    if (second !== this.second) {
      const parts = Object.fromEntries(
        this.format.formatToParts(millis).map(({ type, value }) => [type, Number(value)]),
      );
      this.dayOfSecond = this.day(parts.year!, parts.month!, parts.day!);
      this.second = second;
    }
    return this.dayOfSecond!;
  }

  day(year: number, month: number, day: number): CalendarDay {
    return { year, month, day, fiscalYear: month >= this.fiscalYearStart ? year : year - 1 };
  }
}

const DAY_MS = 86_400_000;

/** A week belongs to the year of its Thursday. */
export function isoWeekOf({ year, month, day }: CalendarDay): { year: number; week: number } {
  const date = new Date(Date.UTC(year, month - 1, day));
  const thursday = new Date(date.getTime() + (4 - (date.getUTCDay() || 7)) * DAY_MS);
  const days = (thursday.getTime() - Date.UTC(thursday.getUTCFullYear(), 0, 1)) / DAY_MS;
  return { year: thursday.getUTCFullYear(), week: Math.floor(days / 7) + 1 };
}

export function isTimeZone(name: unknown): boolean {
  try {
    return typeof name === 'string' && !!new Calendar(name);
  } catch {
    return false;
  }
}
