import type { QueryRunner } from 'typeorm';
import { preparerOf } from '../../columns/cells.js';
import { getOrCreate, groupBy } from '../../common/collections.js';
import { ignore } from '../../common/time-limit.js';
import { updateEach } from '../../storage/rows/row-access.js';
import type { Transactions } from '../../writing/transactions.js';
import type { NumberRequest } from './batch.js';
import { type Floors, readAhead } from './catch-up.js';
import { reservationOf, takeNumbers } from './counts.js';
import { blankRowsSql, failureOf, idOf, isDue, type NumberedRow } from './numbered-row.js';
import { Requests } from './requests.js';

/** For each transaction: the numbers that later chunks of a `save` supply. */
const reservations = new WeakMap<QueryRunner, Set<string>>();

/** Moves the counts for the rows of one write. */
export class Numberer {
  private readonly floors: Floors = new Map();
  /** Shared by all steps of the write, so that a `format` function is asked once for each series. */
  private readonly requests: Requests;

  constructor(private readonly runner: QueryRunner) {
    this.requests = new Requests(runner.manager);
  }

  /** Sets `given` on each row that supplies no number. The counts of `followers` are only locked. */
  async take(rows: readonly NumberedRow[], followers: readonly NumberedRow[] = []): Promise<void> {
    const made = new Map<NumberedRow, NumberRequest>();
    // Several objects may have the key of one stored row, and then share one request.
    const byId = new Map<string, NumberRequest>();
    for (const row of rows) {
      const id = row.isNew || row.supplied !== undefined ? '' : idOf(row);
      const request = byId.get(id) ?? (await this.requestOf(row).catch(failureOf(row)));
      if (request) made.set(row, request);
      if (request && id) byId.set(id, request);
    }
    if (made.size === 0) return;
    const locked = await this.possibleRequests(followers);
    const numbers = await takeNumbers(
      this.runner,
      [...new Set(made.values()), ...locked.map(lockOnly)],
      {
        reserved: reservations.get(this.runner),
        floors: this.floors,
      },
    ).catch(failureOf(rows[0]!));
    for (const [row, request] of made) {
      if (row.supplied !== undefined) continue;
      const text = row.series.rules.render(
        request.format,
        numbers.get(request)!,
        request.placement,
      );
      row.given = { value: row.plan.toProperty(text), series: request.placement };
    }
  }

  /** Takes the numbers of rows that are already stored, and writes them there. */
  async takeAndStore(rows: readonly NumberedRow[]): Promise<void> {
    await this.take(rows);
    for (const some of groupBy(
      rows.filter(({ given }) => given),
      ({ numbers }) => numbers,
    ).values()) {
      const { metadata, plan, series, numbers } = some[0]!;
      const { syntax } = series.resources.dialect!;
      const values = some.map(({ key, given }) => ({
        key,
        value: preparerOf(plan.column)(given!.value),
      }));
      // Outside a transaction the rows are not locked, and another writer may have numbered one.
      const guard = this.runner.isTransactionActive ? undefined : blankRowsSql(some[0]!);
      await updateEach(syntax, this.runner, metadata, numbers.column, values, guard);
    }
  }

  /** Reads the stored numbers that these rows' counts must pass, before the write holds any lock. */
  async readAhead(rows: readonly NumberedRow[]): Promise<void> {
    await readAhead(this.runner, await this.likelyRequests(rows), this.floors);
  }

  /** Locks the counts for all chunks of a `save` at once, and reserves the numbers that they supply. */
  async lockAhead(rows: readonly NumberedRow[], transactions: Transactions): Promise<void> {
    const requests = await this.likelyRequests(rows);
    const reserved = reservedOn(this.runner, transactions);
    for (const request of requests)
      if (request.supplied !== undefined) reserved.add(reservationOf(request, request.supplied));
    await takeNumbers(this.runner, requests.map(lockOnly), { floors: this.floors });
  }

  private requestOf({
    series,
    metadata,
    numbers,
    view,
    supplied,
    condition,
  }: NumberedRow): Promise<NumberRequest | undefined> {
    return supplied === undefined
      ? this.requests.next(series, view, metadata, condition)
      : this.requests.supplied(series, view, metadata, numbers.blanks.textOf(supplied), condition);
  }

  private async likelyRequests(rows: readonly NumberedRow[]): Promise<NumberRequest[]> {
    const likely: NumberedRow[] = [];
    for (const row of rows)
      if (row.supplied !== undefined || (await isDue(row).catch(ignore))) likely.push(row);
    return this.possibleRequests(likely);
  }

  /** Skips a row for which a user's function throws. The error surfaces when that row is numbered. */
  private async possibleRequests(rows: readonly NumberedRow[]): Promise<NumberRequest[]> {
    const requests: NumberRequest[] = [];
    for (const row of rows) {
      const request = await this.requestOf(row).catch(ignore);
      if (request) requests.push(request);
    }
    return requests;
  }
}

function reservedOn(runner: QueryRunner, transactions: Transactions): Set<string> {
  transactions.onEnd(runner, () => reservations.delete(runner));
  return getOrCreate(reservations, runner, () => new Set<string>());
}

/** Supplying -1, which is below every count, locks the count without moving it. */
function lockOnly(request: NumberRequest): NumberRequest {
  return { ...request, supplied: -1n };
}
