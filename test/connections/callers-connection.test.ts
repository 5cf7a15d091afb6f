import { PassThrough } from 'node:stream';
import {
  attachIdGen,
  GaplessNumber,
  GeneratedValue,
  GenericGenerator,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import pg from 'pg';
import { Column, Entity, PrimaryColumn, QueryFailedError } from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { byHand, mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { failure, item, RolledBack, rolledBack, times } from '../support/helpers.js';
import { untilBlocked } from '../support/locks.js';

const rows = (count: number, first = 1) =>
  times(count, (index) => ({ id: first + index, name: 'a' }));
const unkeyed = (count: number) => times(count, () => ({ name: 'a' }));
const never = () => new Promise<never>(() => {});
const KINDS: [string, ReturnType<typeof item>, (count: number) => any[]][] = [
  ['a generated key', item(GeneratedValue()), unkeyed],
  ['no generated column', item([]), rows],
];

function stalling(list: object[]) {
  const stream = new PassThrough({ objectMode: true });
  for (const row of list) stream.write(row);
  return stream;
}

/** A logger that calls `hear.current` with each statement, as it is sent. */
function listening() {
  const hear = {} as { current?: (sql: string) => unknown };
  const logQuery = (sql: string) => void hear.current?.(sql);
  return { hear, logger: { logQuery, logQueryError() {}, logSchemaBuild() {}, log() {} } };
}

on([postgres, mariadb, mysql], 'a rollback on its way', (db) => {
  describe.each(KINDS)('with %s', (_, Item, make) => {
    test.each([1, 5])('refuses a late branch, on a pool of %d', async (poolSize) => {
      const { hear, logger } = listening();
      const { ids, ds } = await db.open([Item], {}, { poolSize, logger });
      for (const method of ['insertAll', 'insertStream'])
        for (const ticks of [0, 3, 20]) {
          const rollingBack = new Promise<void>(
            (resolve) => (hear.current = (sql) => sql === 'ROLLBACK' && resolve()),
          );
          let late;
          const failing = ds.transaction((manager) => {
            late = rollingBack.then(async () => {
              for (let tick = 0; tick < ticks; tick++) await Promise.resolve();
              return ids[method](Item, make(3000), { manager });
            });
            return Promise.all([Promise.reject(new RolledBack()), late]);
          });
          const next = ds.transaction((manager) => manager.query('SELECT 1'));
          await expect(failing).rejects.toBeInstanceOf(RolledBack);
          await failure(late, 'TRANSACTION_REQUIRED');
          await next;
          expect(await ds.manager.count(Item)).toBe(0);
        }
    });

    test('ends a write that has begun, and leaves its runner fit for the next', async () => {
      const { hear, logger } = listening();
      const { ids, ds } = await db.open([Item], {}, { poolSize: 1, logger });
      const runner = ds.createQueryRunner();
      afterTest(() => runner.release());
      const { manager } = runner;
      const writing = new Promise<void>(
        (resolve) => (hear.current = (sql) => /^(COPY|INSERT INTO .item)/.test(sql) && resolve()),
      );
      let refused;
      await rolledBack(manager, () => {
        refused = failure(ids.insertAll(Item, make(20_000), { manager }), 'TRANSACTION_REQUIRED');
        return writing;
      });
      await refused;
      await manager.transaction(() => ids.insertAll(Item, make(2), { manager }));
      expect(await manager.count(Item)).toBe(2);
    });
  });
});

on([postgres, mysql], 'a large insert', (db) => {
  test('is not overtaken by a rollback', async () => {
    const Item = item(GeneratedValue());
    const { manager } = await db.open([Item]);
    for (const ms of [0, 1, 2, 4, 8]) {
      let inserting;
      await rolledBack(manager, (inside) => {
        inserting = Promise.allSettled([inside.insert(Item, unkeyed(1000))]);
        return new Promise((resolve) => setTimeout(resolve, ms));
      });
      await inserting;
      expect(await manager.count(Item)).toBe(0);
    }
  });
});

on([postgres, mysql, sqlite], "a stream's waits", (db) => {
  const Item = item(GeneratedValue());
  const reason = new Error('stopped');
  // No limit of ours may end a wait in the signal's place.
  const open = (Entity = Item, poolSize = 1) =>
    db.open([Entity], { timeoutMs: 600_000 }, { poolSize });

  test('for its first chunk hold no connection', async () => {
    const { ids, manager } = await open();
    const source = stalling(unkeyed(10));
    const streaming = ids.insertStream(Item, source);
    await rolledBack(manager, (inside) => inside.save(new Item()));
    await manager.save(new Item());
    source.end();
    expect([await streaming, await manager.count(Item)]).toEqual([10, 11]);
  });

  test.each(KINDS)('for its source do not hold a rollback, with %s', async (_, Entity, make) => {
    const { ids, manager } = await open(Entity);
    const source = stalling(make(2501));
    let refused;
    await rolledBack(
      manager,
      (inside) =>
        new Promise((onProgress) => {
          const streaming = ids.insertStream(Entity, source, { manager: inside, onProgress });
          refused = failure(streaming, 'TRANSACTION_REQUIRED');
        }),
    );
    await refused;
    await ids.insertAll(Entity, make(1));
    expect([source.destroyed, await manager.count(Entity)]).toEqual([true, 1]);
  });

  test.each(['beforeInsert', 'afterInsert'])('for %s end with the signal', async (event) => {
    const { ids, ds, manager } = await open();
    const stop = new AbortController();
    ds.subscribers.push({ [event]: () => (setImmediate(() => stop.abort(reason)), never()) });
    await expect(ids.insertStream(Item, unkeyed(2), { signal: stop.signal })).rejects.toBe(reason);
    expect(await manager.count(Item)).toBe(0);
  });

  test('for a subscriber that fires the signal just before the commit store nothing', async () => {
    const { ids, ds, manager } = await open();
    const stop = new AbortController();
    await ids.next(Item);
    ds.subscribers.push({ beforeTransactionCommit: async () => stop.abort(reason) });
    await expect(ids.insertStream(Item, unkeyed(2), { signal: stop.signal })).rejects.toBe(reason);
    expect(await manager.count(Item)).toBe(0);
  });

  if (!db.isServer) return;

  const hold = (ds, event, query, stop) => {
    let resume;
    const held = new Promise((resolve) => (resume = resolve));
    ds.subscribers.push({
      [event]: (heard) =>
        stop.signal.aborted || !query.test(heard.query ?? '')
          ? undefined
          : (stop.abort(reason), held),
    });
    return resume;
  };

  test.each([
    ['beforeTransactionStart', /^/],
    ['afterTransactionStart', /^/],
    ['afterQuery', /^INSERT/],
    ['beforeTransactionCommit', /^/],
  ])('for a subscriber to %s end with the signal, and store nothing', async (event, query) => {
    const { ids, ds, manager } = await open();
    const stop = new AbortController();
    await ids.next(Item);
    const resume = hold(ds, event, query, stop);
    await expect(ids.insertStream(Item, unkeyed(2), { signal: stop.signal })).rejects.toBe(reason);
    resume();
    // The pool's one connection comes back only after the transaction.
    expect(await manager.count(Item)).toBe(0);
  });

  test('for a subscriber after the commit end with the signal, and report the stored rows', async () => {
    const { ids, ds, manager } = await open();
    const stop = new AbortController();
    await ids.next(Item);
    const resume = hold(ds, 'afterTransactionCommit', /^/, stop);
    expect(await ids.insertStream(Item, unkeyed(2), { signal: stop.signal })).toBe(2);
    resume();
    expect(await manager.count(Item)).toBe(2);
  });

  test('for a connection end with the signal', async () => {
    const { ids, ds, manager } = await open();
    const stop = new AbortController();
    await ds.transaction(async () => {
      const streaming = ids.insertStream(Item, unkeyed(2), { signal: stop.signal });
      setImmediate(() => stop.abort(reason));
      await expect(streaming).rejects.toBe(reason);
    });
    expect(await manager.count(Item)).toBe(0);
  });

  test.each([
    ['a row', item([]), () => rows(1), () => rows(6000)],
    ['a series', item(GaplessNumber()), () => unkeyed(1), () => unkeyed(2)],
  ])('for the lock on %s end with the signal', async (_, Entity, held, wanted) => {
    const { ids, manager, place } = await open(Entity, 2);
    if (_ === 'a series') await manager.save(new Entity());
    const before = await manager.count(Entity);
    const stop = new AbortController();
    await rolledBack(manager, async (inside) => {
      await inside.save(Entity, held());
      const streaming = ids.insertStream(Entity, wanted(), { signal: stop.signal });
      await untilBlocked(place);
      stop.abort(reason);
      await expect(streaming).rejects.toBe(reason);
      // On the stream's connection, while the lock is still held.
      expect(await manager.count(Entity)).toBe(before);
    });
  });

  test('for a generator end with the signal', async () => {
    const stop = new AbortController();
    let resume;
    class Stalling {
      generate() {
        stop.abort(reason);
        return new Promise((resolve) => (resume = resolve));
      }
    }
    const Entity = item(GenericGenerator({ use: Stalling }));
    const { ids, manager } = await open(Entity);
    await expect(ids.insertStream(Entity, unkeyed(1), { signal: stop.signal })).rejects.toBe(
      reason,
    );
    resume(1);
    expect(await manager.count(Entity)).toBe(0);
  });
});

on(postgres, 'COPY', (db) => {
  const Item = item(GeneratedValue());

  test.each([
    [{}, 1],
    [{ statement_timeout: 100_000 }, 3],
    [{ query_timeout: 100_000 }, 0],
    [{ pipeline: true }, 0],
  ])('under %j is sent %d times for a table', async (extra, count) => {
    const { hear, logger } = listening();
    const { ids, manager } = await db.open([Item], {}, { extra, logger });
    let copies = 0;
    hear.current = (sql) => sql.startsWith('COPY') && copies++;
    await ids.insertAll(Item, unkeyed(11_000));
    expect([copies, await manager.count(Item)]).toEqual([count, 11_000]);
  });

  test('that is refused, or given up, leaves its connection fit', async () => {
    const { open, place } = await byHand(db, 'CREATE TABLE item (id int PRIMARY KEY, name text)');
    const { ids, manager } = await open([Item], {}, { poolSize: 1 });
    const broken = new Error('broken');
    for (const at of [0, 1000, 19_999]) {
      const list: any[] = unkeyed(20_000);
      list[at].name = '\0';
      await expect(ids.insertAll(Item, list)).rejects.toBeInstanceOf(QueryFailedError);
      list[at].name = {
        toPostgres() {
          throw broken;
        },
      };
      await expect(ids.insertAll(Item, list)).rejects.toBe(broken);
    }
    await place.sql(
      "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END'",
      'CREATE TRIGGER refuse BEFORE INSERT ON item EXECUTE FUNCTION refuse()',
    );
    await failure(ids.insertAll(Item, unkeyed(7000)), '22012');
    await manager.query('SET default_transaction_read_only = on');
    await failure(ids.insertAll(Item, unkeyed(7000)), '25006');
    expect(await manager.count(Item)).toBe(0);
  });

  test('takes turns with INSERT where some rows need a default', async () => {
    const { open } = await byHand(db, "CREATE TABLE item (id int, name text DEFAULT 'usual')");
    const { ids, manager } = await open([Item]);
    await ids.insertAll(Item, [...unkeyed(2000), ...times(9000, () => ({})), ...unkeyed(10)]);
    expect([await manager.count(Item), await manager.countBy(Item, { name: 'usual' })]).toEqual([
      11_010, 9000,
    ]);
  });

  test('is not used where it would read a value by the modifier of its column', async () => {
    @Entity()
    class Term {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column('interval') span: string;
    }
    const { open } = await byHand(db, 'CREATE TABLE term (id int PRIMARY KEY, span interval hour)');
    const { ids, manager } = await open([Term]);
    await manager.save(Term, { span: '7200' });
    await ids.insertAll(Term, [{ span: '7200' }]);
    expect(await manager.query('SELECT DISTINCT span::text FROM term')).toHaveLength(1);
  });
});

on([mariadb, mysql, postgres], "the driver's options", (db) => {
  const Item = item(TableGenerator({ allocationSize: 1 }));
  const OPTIONS =
    db === postgres
      ? [
          { binary: true },
          { pipeline: true },
          { types: { getTypeParser: () => (text) => `<${text}>` } },
        ]
      : [
          { resetOnRelease: true },
          { flags: ['-FOUND_ROWS'] },
          { nestTables: true },
          { rowsAsArray: true },
          { typeCast: false },
          { queryFormat: (sql) => sql },
        ];

  test.each(OPTIONS.map((extra) => [Object.keys(extra)[0], extra]))(
    '%s does not reach our connections',
    async (_, extra) => {
      const place = await db.fresh();
      await place.open([Item]);
      // TypeORM itself cannot run under most of these, so only our pool is opened with them.
      const ds = await place.connect([Item], { synchronize: false });
      ds.setOptions({ extra: { ...place.options.extra, ...(extra as object) } });
      const ids = await attachIdGen(ds);
      afterTest(() => ids.close());
      expect([await ids.next(Item), await ids.next(Item)]).toEqual([1, 2]);
      expect(await ids.status()).toMatchObject([{ state: 'ok', next: '3' }]);
    },
  );
});

on(postgres, 'type parsers that leave every value as text', (db) => {
  const extra = { types: { getTypeParser: () => (text) => text } };

  test('change no id, and let no COPY pass a rule', async () => {
    const { open, place } = await byHand(
      db,
      'CREATE TABLE item (id serial PRIMARY KEY, name text)',
      "INSERT INTO item (name) VALUES ('old')",
      'CREATE TABLE trail (id int)',
      'CREATE RULE trail AS ON INSERT TO item DO ALSO INSERT INTO trail VALUES (NEW.id)',
    );
    const Item = item(GeneratedValue({ strategy: 'auto' }));
    const { ids } = await open([Item], {}, { extra });
    const stored = await ids.insertAll(Item, unkeyed(2));
    // As plain TypeORM gives them under these parsers.
    expect(stored.map(({ id }) => id)).toEqual(['2', '3']);
    expect(await place.sql('SELECT id FROM trail ORDER BY id')).toEqual([{ id: 2 }, { id: 3 }]);
  });

  test('do not fail a start, when they are set for the whole driver', async () => {
    const { BOOL } = pg.types.builtins;
    const usual = pg.types.getTypeParser(BOOL);
    const Item = item(GeneratedValue());
    const place = await db.fresh();
    await place.open([Item]);
    pg.types.setTypeParser(BOOL, (text) => text);
    afterTest(() => pg.types.setTypeParser(BOOL, usual));
    const { ids, manager } = await place.open([Item], {}, { synchronize: false });
    expect((await manager.save(new Item())).id).toBe(1);
    expect(await ids.status()).toMatchObject([{ state: 'ok' }]);
  });
});
