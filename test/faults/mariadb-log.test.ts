import { setTimeout as sleep } from 'node:timers/promises';
import { SequenceGenerator } from 'nestjs-idgen/standalone';
import { Mariadb } from '../../scripts/lib/mysql.js';
import { afterTest } from '../support/cleanup.js';
import { mariadb, on, Place } from '../support/databases.js';
import { failure, item } from '../support/helpers.js';

// What is not flushed on purpose stays in memory for long, so that a crash loses it.
const FORGETFUL = ['--innodb-flush-log-at-timeout=2700'];

async function start(flags: string[]) {
  const server: any = new Mariadb(flags);
  afterTest(() => server.remove());
  await server.start();
  const place = new Place({ type: 'mariadb', url: server.url });
  const Item = item(SequenceGenerator({ optimizer: 'pooled-lo' }));
  await (await place.open([Item])).close();
  // Whatever its settings, the server flushes once about a second after it starts.
  await sleep(2000);
  const open = (options = {}, at = place) =>
    at.open([Item], { maxPrefetch: 0, ...options }, { synchronize: false });
  const crash = async () => {
    await server.crash();
    await server.start();
  };
  return { place, Item, open, crash };
}

on(mariadb, 'a crash just after a sequence has moved', () => {
  test('the control: plain NEXTVAL repeats itself', async () => {
    const { place, crash } = await start(FORGETFUL);
    const before = await place.sql('SELECT NEXTVAL(item_seq)');
    await crash();
    expect(await place.sql('SELECT NEXTVAL(item_seq)')).toEqual(before);
  });

  test.each([
    ['', FORGETFUL],
    [' with a binary log', [...FORGETFUL, '--log-bin=binary', '--server-id=1']],
  ])('a refill repeats nothing%s', async (_, flags) => {
    const { Item, open, crash } = await start(flags);
    const { ids } = await open();
    for (let refill = 0; refill < 3; refill++) await ids.nextMany(Item, 50);
    await crash();
    expect(await (await open()).ids.next(Item)).toBe(151);
  });

  test('a resync holds', async () => {
    const { place, Item, open, crash } = await start(FORGETFUL);
    const { ids } = await open();
    await place.sql('INSERT INTO item (id) VALUES (5000)');
    await ids.resync();
    await crash();
    expect(await (await open({ onDrift: 'warn' })).ids.next(Item)).toBeGreaterThan(5000);
  });

  test('a refill repeats nothing without the ledger', async () => {
    const { place, Item, open, crash } = await start([]);
    await place.sql('DROP TABLE idgen_ledger');
    expect(await (await open()).ids.next(Item)).toBe(1);
    await crash();
    expect(await (await open()).ids.next(Item)).toBe(51);
  });

  test('a refill repeats nothing under a role that may not write the ledger', async () => {
    const { place, Item, open, crash } = await start([]);
    const url = Object.assign(new URL(place.options.url), { username: 'app' });
    await place.sql(
      `CREATE USER app@'127.0.0.1' IDENTIFIED BY '${url.password}'`,
      "GRANT SELECT ON mysql.* TO app@'127.0.0.1'",
      "GRANT INSERT ON item_seq TO app@'127.0.0.1'",
    );
    const { ids } = await open({}, new Place({ type: 'mariadb', url: url.href }));
    expect(await ids.next(Item)).toBe(1);
    await crash();
    expect(await (await open()).ids.next(Item)).toBe(51);
  });

  test('a block that is not flushed in time is not handed out', async () => {
    const { place, Item, open } = await start(FORGETFUL);
    await place.sql('DROP TABLE idgen_ledger');
    await failure((await open({ timeoutMs: 1000 })).ids.next(Item), 'TIMEOUT');
  });
});
