import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Proxy } from '#scripts/proxy.js';
import { inTurns, ratio, report, timed } from './measure.js';
import {
  atEnd,
  type Database,
  freshDatabase,
  hibernate,
  isAbsent,
  open,
  rawClient,
  rowEntity,
  SEQUENCE,
} from './setup.js';

async function rateOf(count: number, next: () => Promise<unknown>) {
  const ms = await timed(async () => {
    for (let index = 0, last = 0; index < count; index++) {
      const id = (await next()) as number;
      if (!(id > last)) assert.fail('The ids do not ascend.');
      last = id;
    }
  });
  return (count / ms) * 1000;
}

export async function ids() {
  const database = await freshDatabase();
  const [BySequence, ByTable] = [rowEntity('by_sequence'), rowEntity('by_table')];
  const { ids } = await open(database, [BySequence, ByTable], {
    columns: { 'by_sequence.id': SEQUENCE, 'by_table.id': { strategy: 'table' } },
  });
  const ahead = await open(database, [BySequence], {
    columns: { 'by_sequence.id': SEQUENCE },
    maxPrefetch: 200_000,
  });
  const client = await rawClient(database);
  await client.query('CREATE SEQUENCE plain');
  const java = await hibernate(database);
  const byHibernate = (strategy: string, count: number) =>
    java && (async () => (count / (await java.send('draw', strategy, count))) * 1000);

  let counted = 0;
  const rates = await inTurns('Ids, awaited one by one, in blocks of 50', 'ids/s', {
    'next, SEQUENCE': () => rateOf(2_000_000, () => ids.next(BySequence)),
    'next, maxPrefetch 200,000': () => rateOf(2_000_000, () => ahead.ids.next(BySequence)),
    'next, TABLE': () => rateOf(2_000_000, () => ids.next(ByTable)),
    'an async counter in memory': () => rateOf(2_000_000, () => Promise.resolve(++counted)),
    'one nextval per id': () =>
      rateOf(
        5000,
        async () => (await client.query("SELECT nextval('plain')::int AS id")).rows[0].id,
      ),
    'Hibernate 7, SEQUENCE': byHibernate('sequence', 500_000),
    'Hibernate 7, TABLE': byHibernate('table', 100_000),
  });
  report('times one nextval per id', ratio(rates['next, SEQUENCE'], rates['one nextval per id']), {
    atLeast: 800,
  });
  report(
    'the same with maxPrefetch raised',
    ratio(rates['next, maxPrefetch 200,000'], rates['one nextval per id']),
    { atLeast: 1000 },
  );
  report(
    'the same for the counter in memory',
    ratio(rates['an async counter in memory'], rates['one nextval per id']),
  );
  report(
    'times Hibernate, SEQUENCE',
    ratio(rates['next, SEQUENCE'], rates['Hibernate 7, SEQUENCE']),
    {
      atLeast: 8,
    },
  );
  report('times Hibernate, TABLE', ratio(rates['next, TABLE'], rates['Hibernate 7, TABLE']), {
    atLeast: 10,
  });
  await java?.kill();
  for (const type of ['mariadb', 'mysql'] as const)
    if (!isAbsent(type)) await besideHibernate(await freshDatabase(type));
  await steadyLoad(database);
}

async function besideHibernate(database: Database) {
  const { ids } = await open(database, [], { generators: { ours: SEQUENCE } });
  const java = await hibernate(database);
  const rates = await inTurns(
    `Ids from a SEQUENCE, ${database.type}`,
    'ids/s',
    {
      next: () => rateOf(1_000_000, () => ids.next('ours')),
      'Hibernate 7':
        java && (async () => (100_000 / (await java.send('draw', 'sequence', 100_000))) * 1000),
    },
    { rounds: 7 },
  );
  report('times Hibernate', ratio(rates.next, rates['Hibernate 7']), { atLeast: 5 });
  await java?.kill();
}

/** Calls arrive on a schedule, whether or not earlier ones have been answered. */
async function steadyLoad(database: Database) {
  const proxy = await new Proxy().start(database.url);
  atEnd(() => proxy.stop());
  const { ids } = await open({ ...database, url: proxy.url }, [], {
    generators: { steady: SEQUENCE },
  });
  proxy.delayMs = 5;
  const calls = [];
  let waitsInFirstSecond: number | undefined;
  for (const started = performance.now(); calls.length < 150_000; await sleep(1)) {
    while (calls.length < (performance.now() - started) * 5) calls.push(ids.next('steady'));
    if (calls.length >= 5000) waitsInFirstSecond ??= ids.stats()[0].waits;
  }
  assert.equal(new Set(await Promise.all(calls)).size, calls.length);
  const [{ waits }] = ids.stats();
  console.log('\n5,000 ids/s for 30 s from a cold start, with 5 ms added to each round trip');
  report('% of calls that waited', (waits / calls.length) * 100, { atMost: 0.1 });
  report('calls that waited after the first second', waits - waitsInFirstSecond!);
}
