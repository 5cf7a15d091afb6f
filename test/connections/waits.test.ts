import { GaplessNumber, GeneratedValue, TableGenerator } from 'nestjs-idgen/standalone';
import { afterTest } from '../support/cleanup.js';
import { byHand, mariadb, mysql, on, postgres, SERVERS } from '../support/databases.js';
import { eventually, failure, item, rolledBack, times } from '../support/helpers.js';

on(SERVERS, 'a wait', (db) => {
  const Bill = item(GaplessNumber());
  const WAITING =
    db === postgres
      ? "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
      : "SELECT 1 FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND INFO LIKE 'UPDATE %'";

  /** Holds a table until the returned function is called. */
  async function lock(place, table: string) {
    const runner = (await place.connect()).createQueryRunner();
    await runner.query(
      db === postgres ? `BEGIN; LOCK TABLE ${table}` : `LOCK TABLES ${table} WRITE`,
    );
    afterTest(() => runner.release());
    return () => runner.query(db === postgres ? 'COMMIT' : 'UNLOCK TABLES');
  }

  test.each(['a new', 'a known'])('for %s series behind a table lock ends', async (kind) => {
    const { manager, place } = await db.open([Bill], { timeoutMs: 500 });
    if (kind === 'a known') await manager.save(new Bill());
    const unlock = await lock(place, 'idgen_series');
    await failure(manager.save(new Bill()), 'LOCK_CONFLICT', '500 ms');
    await unlock();
    expect((await manager.save(new Bill())).id).toBe(kind === 'a known' ? 2 : 1);
  });

  test('in a queue ends for all, while each holder is quicker than the limit', async () => {
    const { manager, ds } = await db.open([Bill], { timeoutMs: 1000 });
    await manager.save(new Bill());
    const results = await Promise.allSettled(
      times(9, () =>
        ds.transaction(async (inside) => {
          await inside.save(new Bill());
          await new Promise((resolve) => setTimeout(resolve, 700));
        }),
      ),
    );
    const codes = results.flatMap((result) =>
      result.status === 'rejected' ? result.reason.code : [],
    );
    expect(codes.length).toBeGreaterThanOrEqual(6);
    expect(new Set(codes)).toEqual(new Set(['LOCK_CONFLICT']));
    expect((await manager.save(new Bill())).id).toBe(11 - codes.length);
  });

  test("behind the caller's own slow statement does not stop that", async () => {
    const { manager, ds } = await db.open([Bill], { timeoutMs: 200 });
    await manager.save(new Bill());
    const [, bill] = await ds.transaction((inside) =>
      Promise.all([
        inside.query(`SELECT ${db === postgres ? 'pg_sleep' : 'SLEEP'}(0.7)`),
        inside.save(new Bill()),
      ]),
    );
    expect(bill.id).toBe(2);
  });

  test('for a refill leaves nothing on the server', async () => {
    const Item = item(TableGenerator());
    const { ids, ds, place } = await db.open([Item], { timeoutMs: 400 });
    await rolledBack(ds.manager, async (manager) => {
      await manager.query('SELECT * FROM hibernate_sequences FOR UPDATE');
      await failure(ids.next(Item), 'TIMEOUT');
      await eventually(async () => expect(await place.sql(WAITING)).toEqual([]), 5000);
    });
    expect(await ids.next(Item)).toBe(1);
  });
});

on(postgres, 'a default of REPEATABLE READ', (db) => {
  test('fails no refill of a row that four instances share', async () => {
    const Item = item(TableGenerator({ allocationSize: 1 }));
    const place = await db.fresh();
    await place.sql(
      `ALTER DATABASE ${new URL(place.options.url).pathname.slice(1)} SET default_transaction_isolation = 'repeatable read'`,
    );
    const apps = [];
    while (apps.length < 4) apps.push(await place.open([Item]));
    const drawn = new Set();
    await Promise.all(
      apps.map(async ({ ids }) => {
        for (let count = 0; count < 400; count++) drawn.add(await ids.next(Item));
      }),
    );
    expect(drawn.size).toBe(1600);
  });
});

on([mariadb, mysql], "a counter's first use", (db) => {
  test("does not wait for the caller's lock on the last row", async () => {
    const Item = item(GeneratedValue({ strategy: 'table' }));
    const { open } = await byHand(
      db,
      'CREATE TABLE item (id int PRIMARY KEY, name varchar(255))',
      'INSERT INTO item (id) VALUES (7)',
      'CREATE TABLE hibernate_sequences (sequence_name varchar(255) PRIMARY KEY, next_val bigint)',
    );
    const { ds } = await open([Item], { schema: 'none', timeoutMs: 3000 });
    const saved = await ds.transaction(async (manager) => {
      await manager.update(Item, 7, { name: 'held' });
      return manager.save(new Item());
    });
    expect(saved.id).toBe(8);
  });
});
