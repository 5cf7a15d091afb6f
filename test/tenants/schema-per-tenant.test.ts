import { AsyncLocalStorage } from 'node:async_hooks';
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { project } from '../support/command.js';
import { byHand, on, postgres, sqlite } from '../support/databases.js';
import {
  ascending,
  failure,
  item,
  range,
  refusedAtStart,
  rolledBack,
  times,
} from '../support/helpers.js';

const store = new AsyncLocalStorage<any>();
const currentSchema = () => store.getStore();
const quoted = (name: string) => `"${name.replaceAll('"', '""')}"`;

@Entity()
class Bill {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() @GaplessNumber() number: number;
}
@Entity()
class Line {
  @PrimaryGeneratedColumn() @GeneratedValue() id: number;
}
const tablesIn = (schema: string) => [
  `CREATE SCHEMA IF NOT EXISTS ${quoted(schema)}`,
  `CREATE TABLE ${quoted(schema)}.bill (id int PRIMARY KEY, number int UNIQUE)`,
  `CREATE TABLE ${quoted(schema)}.line (id serial PRIMARY KEY)`,
];
const inTenant = (ds, schema: string, work) =>
  store.run(schema, () =>
    ds.transaction(async (manager) => {
      await manager.query(`SET LOCAL search_path = ${quoted(schema)}, public`);
      return work(manager);
    }),
  );

on(postgres, 'a schema for each tenant', (db) => {
  const ODD = 'Odd"; DROP SCHEMA east; --';

  test('gives 200 interleaved transactions the ids and numbers of their own', async () => {
    const { open } = await byHand(
      db,
      ...['public', 'east', ODD].flatMap(tablesIn),
      `INSERT INTO ${quoted(ODD)}.bill VALUES (900000, 70)`,
      `SELECT setval('${quoted(ODD)}.line_id_seq', 900000)`,
    );
    const { ds, ids } = await open([Bill, Line], { currentSchema });
    const rows: any[] = await Promise.all(
      times(200, (index) =>
        inTenant(ds, index % 2 ? 'east' : ODD, (manager) => manager.save([new Bill(), new Line()])),
      ),
    );
    for (const [side, first] of [
      [1, 1],
      [0, 71],
    ]) {
      const own = rows.filter((_, index) => index % 2 === side);
      expect(ascending(own.map(([bill]) => bill.number))).toEqual(range(first, first + 99));
      expect(own.flat().filter(({ id }) => id > 900_000)).toHaveLength(side ? 0 : 200);
    }
    expect(await ds.manager.save([new Bill(), new Line()])).toEqual([
      { id: 1, number: 1 },
      { id: 1 },
    ]);
    expect(await store.run(ODD, () => ids.nextSequenceValue('bill_seq'))).toBeGreaterThan(900_000);
  });

  test('is checked on first use, and can be named to status and resync', async () => {
    const { open, place } = await byHand(
      db,
      ...['east', 'west'].flatMap(tablesIn),
      'CREATE SEQUENCE east.bill_seq INCREMENT 50',
      'INSERT INTO east.bill VALUES (70, 1)',
    );
    const { ids } = await open([Bill], { currentSchema, schema: 'validate', onDrift: 'fail' });
    const next = (schema) => store.run(schema, () => ids.next(Bill));
    await failure(next('west'), 'COUNTER_MISSING', 'west.bill_seq');
    await failure(next('EAST'), 'COUNTER_MISSING', "no schema 'EAST'");
    for (const name of ['', 7, 'a\0']) await failure(next(name), 'INVALID_ARGUMENT');
    await refusedAtStart(next('east'), 'behind');
    expect((await ids.status({ schema: 'east' }))[0]).toMatchObject({
      name: 'east.bill_seq',
      state: 'drift',
    });

    const { command } = project({
      'source.mjs': `
        import { DataSource, EntitySchema } from 'typeorm';
        export const idGenOptions = { columns: { 'bill.id': { strategy: 'sequence' } } };
        export default new DataSource({ ...${JSON.stringify(place.options)}, entities: [new EntitySchema({ name: 'bill', columns: { id: { type: 'int', primary: true } } })] });`,
    });
    expect(await command(['check', '-d', 'source.mjs', '--schema', 'east'])).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('east.bill_seq is behind'),
    });
    expect(await ids.resync({ schema: 'east' })).toMatchObject([{ moved: true }]);
    expect(await next('east')).toBeGreaterThan(70);
  });

  test('shares the counter of a table that the tenants share', async () => {
    @Entity({ schema: 'common' })
    class Event {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column() @GaplessNumber() number: number;
    }
    const Item = item(GeneratedValue());
    const { open } = await byHand(
      db,
      ...['east', 'west'].flatMap(tablesIn),
      'CREATE SCHEMA common',
      'CREATE TABLE common.event (id int PRIMARY KEY, number int)',
      'CREATE TABLE item (id int PRIMARY KEY, name text)',
    );
    const { ds } = await open([Bill, Event, Item], { currentSchema });
    for (const [schema, id] of [
      ['east', 1],
      ['west', 2],
    ] as const)
      expect(
        await inTenant(ds, schema, (manager) =>
          manager.save([new Bill(), new Event(), new Item()]),
        ),
      ).toMatchObject([{ id: 1, number: 1 }, { id, number: id }, { id }]);
  });

  test('remembers 1,000 tenants of 10,000, and one that returns repeats nothing', async () => {
    const { open } = await byHand(
      db,
      "DO $$ BEGIN FOR n IN 0..9999 LOOP EXECUTE format('CREATE SCHEMA t%s', n); END LOOP; END $$",
    );
    const { ids } = await open([], {
      currentSchema,
      generators: { tickets: { strategy: 'sequence', optimizer: 'pooled-lo' } },
    });
    expect(await store.run('t0', () => ids.next('tickets'))).toBe(1);
    for (let tenant = 1; tenant < 10_000; tenant++)
      await failure(
        ids.resync('unknown', { schema: `t${tenant}` }),
        'UNKNOWN_GENERATOR',
        `t${tenant}.tickets`,
      );
    expect(ids.stats()).toHaveLength(1 + 1000);
    expect(await store.run('t0', () => ids.next('tickets'))).toBe(51);
  });
});

on(sqlite, 'a schema for each tenant', (db) => {
  test('is refused', () =>
    refusedAtStart(db.open([Bill], { currentSchema }), 'currentSchema needs PostgreSQL'));
});

on(postgres, "a tenant's counters", (db) => {
  const options = { currentSchema, timeoutMs: 3000 };
  const bill = (manager) => manager.save(new Bill()).then(({ id, number }) => [id, number]);
  const create = async (manager, schema: string) => {
    for (const sql of tablesIn(schema)) await manager.query(sql);
  };
  const OLD_BOOKS = [...tablesIn('public'), 'INSERT INTO bill VALUES (500, 40)'];

  test.each([['CREATE SCHEMA east'], ['SELECT 1']])(
    'start at 1 in the transaction that makes its tables, after %s',
    async (before) => {
      const { open } = await byHand(db, ...OLD_BOOKS, before);
      const [one, other] = [await open([Bill], options), await open([Bill], options)];
      const signUp = async (manager) => {
        await create(manager, 'east');
        return [await bill(manager), await bill(manager)];
      };
      await store.run('east', () =>
        rolledBack(one.manager, (manager) =>
          manager.query('SET LOCAL search_path = east').then(() => signUp(manager)),
        ),
      );
      expect(await inTenant(one.ds, 'east', signUp)).toEqual([
        [1, 1],
        [2, 2],
      ]);
      const numbers = [];
      for (const { ds } of [other, one, other]) numbers.push((await inTenant(ds, 'east', bill))[1]);
      expect(numbers).toEqual([3, 4, 5]);
    },
  );

  test('start at 1 after an early request, and after the tenant is made again elsewhere', async () => {
    const { open, place } = await byHand(db, ...OLD_BOOKS, 'CREATE SCHEMA east');
    const { ds } = await open([Bill], options);
    expect((await inTenant(ds, 'east', bill))[1]).toBe(41);
    for (let round = 0; round < 2; round++) {
      await place.sql('DROP SCHEMA east CASCADE', ...tablesIn('east'));
      for (const number of [1, 2, 3])
        expect(await inTenant(ds, 'east', bill)).toEqual([number, number]);
    }
  });

  test('follow the search path where currentSchema disagrees, in either direction', async () => {
    const { open } = await byHand(db, ...['public', 'east', 'west'].flatMap(tablesIn));
    const { ds } = await open([Bill], options);
    const counts = { public: 0, east: 0, west: 0 };
    for (const name of [undefined, 'east', 'west', undefined, 'east'])
      for (const path of ['east', 'public', 'west', 'east']) {
        const [, number] = await store.run(name, () =>
          ds.transaction((manager) =>
            manager.query(`SET LOCAL search_path = ${path}`).then(() => bill(manager)),
          ),
        );
        expect([name, path, number]).toEqual([name, path, ++counts[path]]);
      }
  });

  test('follow a table that is not first on the search path', async () => {
    const { open } = await byHand(
      db,
      ...['public', 'east'].flatMap(tablesIn),
      'CREATE SCHEMA extensions',
    );
    const { ds } = await open([Bill], { currentSchema });
    const bills = [];
    for (const name of ['east', undefined, 'extensions', 'east', undefined])
      bills.push(
        await store.run(name, () =>
          ds.transaction(async (manager) => {
            await manager.query('SET LOCAL search_path = extensions, east, public');
            return manager.save(new Bill());
          }),
        ),
      );
    expect(bills).toEqual(range(1, 5).map((id) => ({ id, number: id })));
  });

  test('cost a warm write no statement, and refuse once an id for tables that have changed', async () => {
    const Item = item(GeneratedValue());
    const tables = [...tablesIn('east'), 'CREATE TABLE east.item (id int PRIMARY KEY, name text)'];
    const { open, place } = await byHand(db, ...tables);
    const { ds } = await open([Bill, Item], options);
    const write = (Entity) => inTenant(ds, 'east', (manager) => manager.save(new Entity()));
    for (const Entity of [Bill, Bill, Item, Item]) await write(Entity);
    const statements = [];
    ds.subscribers.push({ beforeQuery: ({ query }) => void statements.push(query.split(' ')[0]) });
    await write(Bill).then(() => write(Item));
    expect(statements.join(' ')).toBe('START SET DO INSERT COMMIT START SET INSERT COMMIT');

    await place.sql('DROP SCHEMA east CASCADE', ...tables);
    expect((await failure(write(Item), 'DATABASE_FAILED', 'retry')).retryable).toBe(true);
    expect(await write(Item)).toMatchObject({ id: 1 });
    for (const sql of ['DROP SCHEMA east CASCADE', ...tables]) await ds.query(sql);
    expect(await write(Item)).toMatchObject({ id: 1 });
  });

  test.each(['east', 'public'])(
    "are audited and resynced with a scope's relation in %s",
    async (schema) => {
      @Entity()
      class Firm {
        @PrimaryColumn() id: number;
        @Column() code: string;
      }
      @Entity()
      class Sale {
        @PrimaryGeneratedColumn() id: number;
        @ManyToOne(() => Firm) firm: Firm;
        @Column() @GaplessNumber({ scope: (sale: any) => sale.firm.code }) number: number;
      }
      const { open, place } = await byHand(
        db,
        'CREATE SCHEMA east',
        ...[...new Set(['public', schema])].map(
          (name) => `CREATE TABLE ${name}.firm (id int PRIMARY KEY, code text)`,
        ),
        `INSERT INTO ${schema}.firm VALUES (1, 'X')`,
        'CREATE TABLE east.sale (id serial PRIMARY KEY, "firmId" int, number int)',
      );
      const { ds, ids } = await open([Firm, Sale], options);
      const sell = () =>
        inTenant(ds, 'east', (manager) => manager.save(Sale, { firm: { id: 1, code: 'X' } }));
      await sell();
      await place.sql('INSERT INTO east.sale ("firmId", number) VALUES (1, 2)');
      await ids.resync({ schema: 'east' });
      expect([await sell(), await ids.audit(Sale, { schema: 'east' })]).toMatchObject([
        { number: 3 },
        { ok: true, series: [{ scope: 'X', count: 3 }] },
      ]);
    },
  );
});
