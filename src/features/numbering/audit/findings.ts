import type { GaplessSeries } from '../gapless-rules.js';

/** The most entries of each list in a report. */
export const MOST_LISTED = 1000;

/** Numbers from `from` to `to`, both included. */
export interface NumberRange {
  from: number;
  to: number;
}

/** The stored numbers of one scope and period. */
export interface SeriesAudit extends GaplessSeries {
  /** The lowest. Absent where every row is gone. */
  first?: number;
  /** The highest. Absent where every row is gone. */
  last?: number;
  /** How many rows have a number, soft-deleted ones included. */
  count: number;
  /** Numbers from the initial value up to the last one given out that no row has. */
  missing: NumberRange[];
  /** Numbers that several rows have. */
  duplicates: NumberRange[];
  /** Numbers dated on an earlier day than the number before them. */
  outOfOrder: number[];
}

/** What `audit` found. */
export interface AuditReport {
  /** The generator's name. */
  name: string;
  /** Whether there is no finding at all. */
  ok: boolean;
  /** In the order of scope, then period. */
  series: SeriesAudit[];
  /** Stored values that the format cannot have printed for their row. */
  malformed: string[];
  /** The primary keys of rows for which `when` holds and that have no number. Absent where there are none. */
  unnumbered?: Record<string, unknown>[];
  /** Numbers whose row has a date in another period. Absent where there are none. */
  misdated?: (GaplessSeries & { number: string })[];
  /**
   * Numbers printed alike for two scopes, or shared by scopes that the database compares as equal.
   * Absent where there are none.
   */
  clashes?: string[];
  /** Whether a list was cut at 1,000 entries. */
  isTruncated: boolean;
}

/** A row at an end of a run of consecutive numbers, or one that may be out of order. */
export interface Edge {
  readonly number: number;
  readonly starts: boolean;
  readonly ends: boolean;
  /** Its date, and that of the row before it in its run, as YYYYMMDD. */
  readonly day?: number;
  readonly dayBefore?: number;
}

/** Works out one series from its edges, which come in ascending order. Runs may overlap. */
export class Sweep {
  readonly audit: SeriesAudit;
  isTruncated = false;
  /** The highest number that is accounted for, and how many runs go on past it. */
  private reached: number;
  private open = 0;
  private lastDay?: number;

  constructor(series: GaplessSeries, firstNumber: number) {
    this.audit = { ...series, count: 0, missing: [], duplicates: [], outOfOrder: [] };
    this.reached = firstNumber - 1;
  }

  /** Processes the next number. `edges` are all the edges that have it. */
  step(edges: readonly Edge[]): void {
    const { number } = edges[0]!;
    this.cover(this.reached + 1, number - 1, this.open);
    const rows = this.open + edges.filter(({ starts }) => starts).length;
    this.cover(number, number, rows);
    const isEarly = ({ starts, day = Infinity, dayBefore }: Edge): boolean =>
      day < ((starts ? (this.open === 0 ? this.lastDay : undefined) : dayBefore) ?? -Infinity);
    if (edges.some(isEarly) && this.hasRoom(this.audit.outOfOrder))
      this.audit.outOfOrder.push(number);
    this.open = rows - edges.filter(({ ends }) => ends).length;
    this.lastDay = edges.at(-1)!.day;
    this.audit.first ??= number;
    this.audit.last = this.reached = number;
  }

  /** `count` is the last number that was given out. */
  end(count: number): void {
    this.cover(this.reached + 1, count, 0);
  }

  private cover(from: number, to: number, rows: number): void {
    if (from > to) return;
    this.audit.count += (to - from + 1) * rows;
    if (rows === 1) return;
    const ranges = rows === 0 ? this.audit.missing : this.audit.duplicates;
    if (ranges.at(-1)?.to === from - 1) ranges.at(-1)!.to = to;
    else if (this.hasRoom(ranges)) ranges.push({ from, to });
  }

  private hasRoom(list: readonly unknown[]): boolean {
    this.isTruncated ||= list.length >= MOST_LISTED;
    return list.length < MOST_LISTED;
  }
}
