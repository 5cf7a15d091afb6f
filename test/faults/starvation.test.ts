import { SequenceGenerator, TableGenerator } from 'nestjs-idgen/standalone';
import { run } from '../support/command.js';
import { failure, item, times } from '../support/helpers.js';
import { placeAt, startPgBouncer, startPostgres } from './servers.js';

const behindPooler = async () =>
  placeAt(await startPgBouncer(await startPostgres({ fsync: 'off' }), 4));

test.each([
  [50, 'validate'],
  [1, 'validate'],
  [50, 'none'],
] as const)(
  '400 transactions on 4 server connections get ids of size %i, under %s',
  async (allocationSize, schema) => {
    const Item = item(SequenceGenerator({ allocationSize }));
    const place = await behindPooler();
    await (await place.open([Item])).close();
    const { ds } = await place.open([Item], { schema }, { poolSize: 10, synchronize: false });
    await Promise.all(times(400, () => ds.transaction((manager) => manager.save(new Item()))));
    expect(await ds.manager.count(Item)).toBe(400);
  },
);

test('imports that hold every server connection get the ids of their later batches', async () => {
  const Item = item(SequenceGenerator());
  const { ds, ids } = await (await behindPooler()).open([Item]);
  await Promise.all(
    times(8, () =>
      ids.insertAll(
        Item,
        times(12_000, () => ({})),
      ),
    ),
  );
  expect(await ds.manager.count(Item)).toBe(96_000);
});

test('a starved TABLE refill fails, and names the pooler', async () => {
  const Item = item(TableGenerator());
  const { ds } = await (await behindPooler()).open([Item], { timeoutMs: 600 });
  const runners = times(4, () => ds.createQueryRunner());
  for (const runner of runners) await runner.startTransaction();
  await failure(runners[0].manager.save(new Item()), 'TIMEOUT', '600 ms', 'PgBouncer');
  for (const runner of runners) await runner.rollbackTransaction().then(() => runner.release());
  expect((await ds.manager.save(new Item())).id).toBeGreaterThan(0);
});

test('behind a pooler, a sequence that caches gives no id of an import', async () => {
  const Item = item(SequenceGenerator({ allocationSize: 1 }));
  const place = await behindPooler();
  await place.sql('CREATE SEQUENCE item_seq CACHE 20');
  const { ds, ids } = await place.open([Item]);
  await Promise.all(times(4, () => ds.query('SELECT pg_sleep(0.1)')));
  for (let turn = 0; turn < 8; turn++) await ids.next(Item);
  await ds.query('INSERT INTO item (id) VALUES (5000)');
  await ids.resync();
  for (let turn = 0; turn < 8; turn++) expect(await ids.next(Item)).toBeGreaterThan(5000);
});

test('refills that time out make the driver warn of nothing', async () => {
  const { url } = await startPostgres();
  expect(await run(process.execPath, ['test/support/timeouts.js', url])).toEqual({
    exitCode: 0,
    stdout: 'TIMEOUT\n'.repeat(4),
    stderr: '',
  });
});
