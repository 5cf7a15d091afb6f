// Answers that a database gives only under a rare race, scripted so that they come every time.
import { Counter } from '../../src/allocation/counter.js';
import { Optimizer } from '../../src/allocation/optimizer.js';
import { SnowflakeClock } from '../../src/allocation/snowflake-clock.js';
import { failure } from '../support/helpers.js';

/** A pooled-lo counter with blocks of 2, whose store gives these answers in turn. */
function poolGetting(...answers: bigint[][]) {
  const store: any = {
    fetch: async () => (answers.length > 1 ? answers.shift() : answers[0]),
    advance: async () => undefined,
  };
  const session: any = { run: (_, work) => work(), keep() {} };
  const optimizer = new Optimizer({ optimizer: 'pooled-lo', size: 2, storedLastUsed: false });
  return new Counter({
    label: 'sequence scripted',
    store,
    session,
    optimizer,
    lowestId: 1n,
    maxPrefetch: 0,
    timeoutMs: 1000,
  }).pool;
}

describe('a counter', () => {
  test("leaves out another writer's blocks that lie between those of one fetch", async () => {
    expect(await poolGetting([1n, 3n, 7n, 11n, 13n]).take(10)).toEqual([
      1, 2, 3, 4, 7, 8, 11, 12, 13, 14,
    ]);
  });

  test('does not repeat its last id when a block starts on it', async () => {
    expect(await poolGetting([1n], [2n]).take(3)).toEqual([1, 2, 3]);
  });

  test('fails when the database keeps giving a used value', async () => {
    await failure(poolGetting([1n]).take(3), 'COUNTER_MISMATCH', 'sequence scripted', 'resync');
  });

  test('counts exactly across 2^53', async () => {
    const top = 2n ** 53n;
    expect((await poolGetting([top - 1n, top + 1n]).take(4)).map(BigInt)).toEqual([
      top - 1n,
      top,
      top + 1n,
      top + 2n,
    ]);
  });
});

describe('the Snowflake clock', () => {
  const leaseOf = (worker: number, reservedFrom: number) => ({
    worker,
    reservedFrom,
    reservedUntil: Infinity,
    validUntil: Infinity,
  });

  test("starts after the last holder's time, even if the clock stepped back since the lease", () => {
    const reservedFrom = Date.now() + 4000;
    const clock = new SnowflakeClock({ current: leaseOf(0, reservedFrom) } as any);
    expect(clock.tryTick().millis).toBe(reservedFrom + 1);
  });

  test('moves to a new millisecond with a new worker number', () => {
    const lease = { current: leaseOf(5, Date.now() + 4000) };
    const clock = new SnowflakeClock(lease as any);
    const { millis } = clock.tryTick();
    lease.current = leaseOf(2, 0);
    expect(clock.tryTick()).toEqual({ millis: millis + 1, worker: 2, sequence: 0 });
  });

  test('gives up on a lease that is over whenever it arrives', async () => {
    await failure(
      new SnowflakeClock({ renew: async () => undefined } as any).tick(),
      'TIMEOUT',
      'workerLeaseMs',
    );
  });
});
