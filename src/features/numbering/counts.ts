import type { QueryRunner } from 'typeorm';
import { getOrCreate, groupBy } from '../../common/collections.js';
import { IdGenError } from '../../common/errors.js';
import { largest } from '../../common/integers.js';
import { SerialQueue } from '../../common/serial-queue.js';
import { compareText } from '../../common/text.js';
import { type Batch, batchesOf, type NumberRequest } from './batch.js';
import { catchUp, type Floors, highestIn, readAhead, survey } from './catch-up.js';
import type { GaplessRules, GaplessSeries } from './gapless-rules.js';

const queues = new WeakMap<QueryRunner, SerialQueue>();

/**
 * Serialises work on one runner. Database locks keep other transactions away from the counts and rows,
 * but not concurrent writes within the same transaction.
 */
export function exclusivelyOn<Result>(
  runner: QueryRunner,
  work: () => Promise<Result>,
): Promise<Result> {
  return getOrCreate(queues, runner, () => new SerialQueue()).run(work);
}

/**
 * Gives each request its number, and moves the counts past supplied numbers. Once its series have been
 * checked against the rows, a write takes one statement, however many series it has.
 */
export async function takeNumbers(
  runner: QueryRunner,
  requests: readonly NumberRequest[],
  {
    reserved = new Set(),
    floors = new Map(),
  }: { reserved?: ReadonlySet<string>; floors?: Floors } = {},
): Promise<Map<NumberRequest, bigint>> {
  if (requests[0]?.plan.resources.dialect!.readersWait) await readAhead(runner, requests, floors);
  const numbers = new Map<NumberRequest, bigint>();
  const byTable = [...groupBy(requests, ({ plan }) => plan.table)].sort(([left], [right]) =>
    compareText(left.label, right.label),
  );
  for (const [table, members] of byTable) {
    const batches = batchesOf(members);
    const conditions = [...new Set(members.map(({ condition }) => condition))].filter(Boolean);
    const reached = await table.add(
      runner,
      batches.map(({ move }) => move),
      conditions.join(' AND ') || undefined,
    );
    batches.forEach((batch, index) => {
      batch.reached = reached[index]!;
      batch.last = largest(batch.reached - batch.move.amount, floors.get(batch.key) ?? -1n);
    });
    await catchUp(
      runner,
      batches.filter(({ key }) => !floors.has(key)),
    );
    for (const batch of batches) deal(batch, numbers, reserved);
    const behind = batches.filter(({ last, reached: stored }) => last !== stored);
    if (behind.length > 0)
      await table.add(
        runner,
        behind.map(({ move, last, reached: stored }) => ({ ...move, amount: last - stored })),
      );
  }
  return numbers;
}

/** The number that the request would get, from a plain read that takes no lock. */
export async function peekNumber(runner: QueryRunner, request: NumberRequest): Promise<bigint> {
  const batches = batchesOf([request]);
  await survey(runner, batches);
  return batches[0]!.last + 1n;
}

/** The runner must be in a transaction. */
export async function setNextNumber(
  runner: QueryRunner,
  request: NumberRequest,
  next: bigint,
): Promise<void> {
  const { plan, placement } = request;
  const { rules, table } = plan;
  const move = { ...batchesOf([request])[0]!.move, amount: 0n };
  const [count] = (await table.add(runner, [move])) as [bigint];
  const highestOn = async (on: QueryRunner): Promise<bigint | undefined> =>
    (await highestIn(on, plan, [request])).get(rules.keyOf(placement));
  const { dialect, session } = plan.resources.connect();
  // Also read on another connection: a supplied number below the count does not move the count, and the
  // caller's snapshot may be too old to show that number's row.
  const looksApart = !!dialect.pastSnapshot && next <= count;
  const stored =
    (await highestOn(runner)) ??
    (looksApart
      ? await session.run(`read series ${rules.labelOf(placement)}`, highestOn)
      : undefined);
  const first = (await table.starts(runner, rules.name)).get(rules.keyOf(placement)) ?? move.first;
  const last = largest(count, stored ?? count);
  if (stored === undefined && count === first - 1n) await table.setStart(runner, move.series, next);
  else if (next <= last) throw alreadyGiven(rules, placement, last + 1n);
  await table.add(runner, [{ ...move, amount: next - 1n - count }]);
}

export function alreadyGiven(
  rules: GaplessRules,
  series: GaplessSeries,
  lowest: bigint,
): IdGenError {
  return new IdGenError(
    'INVALID_ARGUMENT',
    `Series ${rules.labelOf(series)} has reached ${lowest - 1n}, and never goes back. Pass ${lowest} or more.`,
  );
}

/** The key of one number of a request's series in the `reserved` set. */
export function reservationOf({ plan, placement }: NumberRequest, number: bigint): string {
  return `${plan.table.label} ${plan.rules.keyOf(placement)} ${number}`;
}

/** Hands out numbers in the write's order. A supplied number moves the count, and is skipped for others. */
function deal(
  batch: Batch,
  numbers: Map<NumberRequest, bigint>,
  reserved: ReadonlySet<string>,
): void {
  const supplied = new Set(batch.requests.map((request) => request.supplied));
  const isTaken = (number: bigint): boolean =>
    supplied.has(number) ||
    (reserved.size > 0 && reserved.has(reservationOf(batch.requests[0]!, number)));
  for (const request of batch.requests) {
    let number = request.supplied ?? batch.last + 1n;
    while (request.supplied === undefined && isTaken(number)) number++;
    numbers.set(request, number);
    batch.last = largest(batch.last, number);
  }
}
