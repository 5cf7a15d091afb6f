import { GaplessNumber, TableGenerator } from 'nestjs-idgen/standalone';
import { Mariadb } from '../../scripts/lib/mysql.js';
import { Proxy } from '../../scripts/lib/proxy.js';
import { afterTest } from '../support/cleanup.js';
import { asRole, mariadb, mysql, on, Place } from '../support/databases.js';
import { eventually, failure, item, rolledBack } from '../support/helpers.js';

const Bill = item(GaplessNumber());
const Ticket = item(TableGenerator({ allocationSize: 1 }), undefined, 'ticket');
const WAITING =
  "SELECT ID AS id, INFO AS text FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND INFO LIKE '%UPDATE %' AND ID <> CONNECTION_ID()";

async function behindProxy(place: Place) {
  const proxy = await new Proxy().start(place.options.url);
  afterTest(() => proxy.stop());
  return { proxy, behind: new Place({ ...place.options, url: proxy.url }) };
}

const holding = (ds, work) =>
  rolledBack(ds.manager, async (manager) => {
    await manager.query('SELECT * FROM idgen_series FOR UPDATE');
    await manager.query('SELECT * FROM hibernate_sequences FOR UPDATE');
    await work();
  });

on([mariadb, mysql], 'a wait past timeoutMs', (db) => {
  test('ends at max_user_connections', async () => {
    const { ds, place } = await db.open([Bill, Ticket]);
    const database = new URL(place.options.url).pathname.slice(1);
    const open = await asRole(
      place,
      `GRANT ALL ON ${database}.* TO $role WITH MAX_USER_CONNECTIONS 2`,
    );
    const { manager, place: limited } = await open([Bill, Ticket], { timeoutMs: 500 });
    await manager.save(new Bill());
    await expect(limited.connect()).rejects.toThrow('max_user_connections');
    await holding(ds, () => failure(manager.save(new Bill()), 'LOCK_CONFLICT'));
    await eventually(async () => expect((await manager.save(new Bill())).id).toBe(2));
  });

  test('is stopped on the server through a proxy', async () => {
    const { ds, place, manager } = await db.open([Bill, Ticket]);
    await manager.save(new Bill());
    const { behind } = await behindProxy(place);
    const app = await behind.open([Bill, Ticket], { timeoutMs: 500 });
    await holding(ds, async () => {
      const { cause } = await failure(app.manager.save(new Bill()), 'LOCK_CONFLICT');
      expect(cause.message).toMatch('interrupted');
      await failure(app.ids.next(Ticket), 'TIMEOUT');
      await eventually(async () => expect(await place.sql(WAITING)).toEqual([]), 5000);
    });
  });
});

on(mariadb, 'behind a balancer', () => {
  const servers = [new Mariadb(), new Mariadb()];
  servers[1].password = servers[0].password;
  beforeAll(() => Promise.all(servers.map((server) => server.start())));
  afterAll(() => Promise.all(servers.map((server) => server.remove())));

  test.each([
    ['a write', 'LOCK_CONFLICT', ({ manager }) => manager.save(new Bill())],
    ['a refill', 'TIMEOUT', ({ ids }) => ids.next(Ticket)],
  ])("%s that times out spares another server's thread of its number", async (_, code, use) => {
    const [here, there] = servers.map(({ url }) => new Place({ type: 'mariadb', url }));
    const { ds } = await here.open([Bill, Ticket]);
    const { proxy, behind } = await behindProxy(here);
    await (await there.open([Bill, Ticket])).close();
    const threadOf = async (source) =>
      Number((await source.query('SELECT CONNECTION_ID() AS id'))[0].id);
    const passed = Number((await there.sql('SELECT CONNECTION_ID() AS id'))[0].id);
    while (Number((await here.sql('SELECT CONNECTION_ID() AS id'))[0].id) < passed);
    const app = await behind.open([Bill, Ticket], { timeoutMs: 1000 }, { poolSize: 1 });
    await use(app);

    // Each of the application's thread numbers is a busy stranger's on the other server.
    const last = Number((await here.sql('SELECT CONNECTION_ID() AS id'))[0].id);
    const strangers = [];
    do strangers.push(await there.connect([], { poolSize: 1 }));
    while ((await threadOf(strangers.at(-1))) < last);
    const gate = await there.connect();
    let waits;
    await holding(gate, async () => {
      waits = Promise.allSettled(
        strangers.map((source) => source.query('SELECT * FROM hibernate_sequences FOR UPDATE')),
      );
      proxy.target = Number(new URL(there.options.url).port);
      await holding(ds, () => failure(use(app), code));
      await app.close();
    });
    expect((await waits).filter(({ status }) => status === 'rejected')).toEqual([]);
  });
});
