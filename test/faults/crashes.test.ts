import { setTimeout as sleep } from 'node:timers/promises';
import { SequenceGenerator, TableGenerator } from 'nestjs-idgen/standalone';
import { Mariadb, Mysql } from '../../scripts/lib/mysql.js';
import { afterTest } from '../support/cleanup.js';
import { mariadb, mysql, on, Place, sqlite } from '../support/databases.js';
import { Drawers } from '../support/drawers.js';
import { eventually, item, times } from '../support/helpers.js';
import { placeAt, startPostgres } from './servers.js';

// What is not flushed on purpose stays in memory for long, so that a crash loses it.
const FORGETFUL = {
  synchronous_commit: 'off',
  wal_writer_delay: '10s',
  bgwriter_lru_maxpages: 0,
  autovacuum: 'off',
};

async function killRepeatedly(
  drawers: Drawers,
  processes: number,
  kills: number,
  idsBetween: number,
) {
  await Promise.all(
    times(processes, async () => {
      for (let kill = 0; kill < kills / processes; kill++) {
        const drawer = drawers.start();
        await drawer.drawsMore(idsBetween);
        await drawer.kill();
      }
    }),
  );
}

async function crashUnderLoad(server, database, crashes: number) {
  const drawers = await new Drawers(database).createSchema();
  await server.settle?.();
  const running = times(4, () => drawers.start());
  for (let crash = 0; crash <= crashes; crash++) {
    await Promise.all(running.map((drawer) => drawer.drawsMore()));
    if (crash === crashes) break;
    await server.crash();
    await sleep(200);
    await server.start();
  }
  await Promise.all(running.map((drawer) => drawer.kill()));
  return drawers.expectNoneTwice();
}

test('4 processes draw 2 million ids while they are killed 24 times', async () => {
  const place = placeAt(await startPostgres());
  const drawers = await new Drawers(place.options).createSchema();
  await killRepeatedly(drawers, 4, 24, 45_000);
  expect(drawers.expectNoneTwice()).toBeGreaterThan(2_000_000);
  for (const table of ['by_sequence', 'by_table'])
    expect((await place.sql(`SELECT count(*)::int FROM ${table}`))[0].count).toBeGreaterThan(
      50_000,
    );
});

test('PostgreSQL crashes 6 times under that load, and the processes go on', async () => {
  const server = await startPostgres(FORGETFUL);
  const place = placeAt(server);
  server.settle = () => place.sql('CHECKPOINT');
  expect(await crashUnderLoad(server, place.options, 6)).toBeGreaterThan(1_000_000);
});

on([mariadb, mysql], 'crashes', ({ type }) => {
  test('the server crashes 3 times under that load, and the processes go on', async () => {
    const server: any = type === 'mysql' ? new Mysql('8.4') : new Mariadb();
    afterTest(() => server.remove());
    await server.start();
    expect(
      await crashUnderLoad(server, new Place({ type, url: server.url }).options, 3),
    ).toBeGreaterThan(500_000);
  });
});

on(sqlite, 'crashes', (db) => {
  test('2 processes on one file are killed 8 times', async () => {
    const { type, database } = (await db.fresh()).options;
    const drawers = await new Drawers({ type, database, enableWAL: true }).createSchema();
    await killRepeatedly(drawers, 2, 8, 5000);
    expect(drawers.expectNoneTwice()).toBeGreaterThan(80_000);
  });
});

describe('PostgreSQL crashes just after a refill, in a transaction that never commits', () => {
  async function openTransaction(ds) {
    const runner = ds.createQueryRunner();
    await runner.startTransaction();
    return runner;
  }

  test('the control: plain nextval repeats itself', async () => {
    const server = await startPostgres(FORGETFUL);
    const place = placeAt(server);
    await place.sql('CREATE SEQUENCE plain', 'CHECKPOINT');
    const before = await (
      await openTransaction(await place.connect())
    ).query("SELECT nextval('plain')");
    await server.crash();
    await server.start();
    expect(await place.sql("SELECT nextval('plain')")).toEqual(before);
  });

  test.each([
    ['a sequence', SequenceGenerator, false],
    ["a sequence whose log record is another session's", SequenceGenerator, true],
    ['a table', TableGenerator, false],
  ])('%s repeats nothing', async (_, Generator, rivalGoesFirst) => {
    const server = await startPostgres(FORGETFUL);
    const place = placeAt(server);
    const Item = item(Generator({ optimizer: 'pooled-lo' }));
    const survivor = await place.open([Item], { maxPrefetch: 0 });
    await place.sql('CHECKPOINT');
    if (rivalGoesFirst)
      await (await openTransaction(survivor.ds)).query("SELECT nextval('item_seq')");
    const lost = await (
      await openTransaction(survivor.ds)
    ).manager.save(
      Item,
      times(100, () => ({})),
    );
    await server.crash();
    await server.start();

    const newcomer = await place.open([Item]);
    const later = [
      ...(await newcomer.ids.nextMany(Item, 200)),
      (await eventually(() => survivor.manager.save(new Item()))).id,
    ];
    expect(Math.min(...later)).toBeGreaterThan(lost.at(-1).id);
    expect(new Set(later).size).toBe(201);
  });
});
