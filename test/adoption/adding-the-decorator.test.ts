import {
  GeneratedValue,
  SequenceGenerator,
  TableGenerator,
  UuidGenerator,
} from 'nestjs-idgen/standalone';
import {
  Column,
  CreateDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  QueryFailedError,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { ALL, byHand, mariadb, mysql, on, postgres } from '../support/databases.js';
import { item, range, refusedAtStart, times } from '../support/helpers.js';

function accounts(ours?: PropertyDecorator, key: PropertyDecorator = PrimaryGeneratedColumn()) {
  @Entity('account')
  class Account {
    id: number;
    @Column({ unique: true }) name: string;
    @CreateDateColumn() createdAt: Date;
  }
  key(Account.prototype, 'id');
  ours?.(Account.prototype, 'id');
  return Account;
}

let names = 0;
// Descending, so that the index on the name has another order than the key.
const fresh = (count: number): any[] => times(count, () => ({ name: `n${1e6 - names++}` }));
const idsOf = (rows) => rows.map(({ id }) => id);
const pendingSql = async (ds) => (await ds.driver.createSchemaBuilder().log()).upQueries;

on(ALL, 'one more decorator', (db) => {
  async function withHistory(key?: PropertyDecorator) {
    const place = await db.fresh();
    const Old = accounts(undefined, key);
    const old = await place.connect([Old]);
    await old.manager.save(Old, fresh(100));
    await old.query('DELETE FROM account WHERE id > 90');
    await old.destroy();
    return place;
  }

  test('keeps the column and its ids, goes on above deleted rows, and comes off again', async () => {
    const place = await withHistory();
    const Account = accounts(GeneratedValue());
    const { ds, ids, manager, warnings, close } = await place.open([Account]);
    const rows = [
      ...(await manager.save(Account, fresh(3))),
      await manager.save(Account, { ...fresh(1)[0], id: await ids.next(Account) }),
      ...(await manager.save(Account, fresh(2), { listeners: false })),
      ...(await ids.insertAll(Account, fresh(3))),
    ];
    const [inserted, upserted] = [fresh(3), fresh(2)];
    expect((await manager.insert(Account, inserted)).identifiers).toEqual(
      range(110, 112).map((id) => ({ id })),
    );
    await manager.upsert(Account, upserted, ['name']);
    rows.push(...inserted, ...upserted);
    expect(idsOf(rows)).toEqual(range(101, 114));
    const stored = await manager.find(Account, { order: { id: 'ASC' } });
    expect(idsOf(stored)).toEqual([...range(1, 90), ...range(101, 114)]);
    expect(stored.slice(90).map(({ name }) => name)).toEqual(rows.map(({ name }) => name));
    expect([await pendingSql(ds), warnings]).toEqual([[], []]);

    const handedOut = await ids.next(Account);
    await close();
    const Plain = accounts();
    const back = await place.open([Plain]);
    const { id } = await back.manager.save(Plain, fresh(1)[0]);
    expect([id > handedOut, await pendingSql(back.ds)]).toEqual([true, []]);
    await back.manager.save(Plain, fresh(120));
    await back.close();
    expect(await (await place.open([Account])).ids.next(Account)).toBeGreaterThan(id + 120);
  });

  test('gives a uuid column version 7', async () => {
    const Account = accounts(UuidGenerator({ version: 7 }), PrimaryGeneratedColumn('uuid'));
    const { manager, ds, ids } = await db.open([Account]);
    const rows = [
      ...(await manager.save(Account, fresh(2))),
      ...(await manager.save(Account, fresh(1), { listeners: false })),
      ...(await ids.insertAll(Account, fresh(2))),
    ];
    expect(idsOf(rows).map((id) => id[14])).toEqual(times(5, () => '7'));
    expect(idsOf(await manager.find(Account, { order: { name: 'DESC' } }))).toEqual(idsOf(rows));
    expect(await pendingSql(ds)).toEqual([]);
  });

  test("is refused with a counter that would run beside the column's own", async () => {
    for (const ours of [TableGenerator(), SequenceGenerator({ sequenceName: 'other' })])
      await refusedAtStart(db.open([accounts(ours)]), 'Account.id: TypeORM generates it too');
  });

  test.each([SequenceGenerator, TableGenerator])(
    'a counter and the old mechanism each start above the other',
    async (Generator) => {
      const key = {
        postgres: 'serial',
        mariadb: 'int AUTO_INCREMENT',
        mysql: 'int AUTO_INCREMENT',
      }[db.type];
      const { open } = await byHand(
        db,
        `CREATE TABLE item (id ${key ?? 'integer'} PRIMARY KEY ${key ? '' : 'AUTOINCREMENT'}, name varchar(255))`,
        "INSERT INTO item (name) VALUES ('a'), ('b'), ('c')",
        'DELETE FROM item WHERE id > 1',
      );
      let highest = 3;
      for (const ours of [Generator(), GeneratedValue({ strategy: 'identity' }), Generator()]) {
        const Item = item(ours);
        const { manager, ds, close } = await open([Item]);
        const saved = idsOf(
          await manager.save(
            Item,
            times(60, () => ({ name: 'a' })),
          ),
        );
        expect(saved[0]).toBeGreaterThan(highest);
        highest = saved.at(-1);
        await ds.query('DELETE FROM item WHERE id > 1');
        await close();
      }
    },
  );

  if (db === postgres) {
    test.each([
      ['serial', PrimaryGeneratedColumn()],
      ['identity', PrimaryGeneratedColumn('identity')],
      [
        'identity that is always generated',
        PrimaryGeneratedColumn('identity', { generatedIdentity: 'ALWAYS' }),
      ],
    ])('on %s changes no schema, and writes beside instances without it', async (_, key) => {
      const place = await withHistory(key);
      const schema = () =>
        place.sql(
          "SELECT relname, seqincrement FROM pg_class LEFT JOIN pg_sequence ON seqrelid = oid WHERE relnamespace = 'public'::regnamespace ORDER BY 1",
        );
      const before = await schema();
      const [Old, Account] = [accounts(undefined, key), accounts(GeneratedValue(), key)];
      const [old, { manager, ids, ds }] = [await place.connect([Old]), await place.open([Account])];
      const writers = [
        () => old.manager.save(Old, fresh(5)),
        () => old.query('INSERT INTO account (name) VALUES ($1) RETURNING id', [fresh(1)[0].name]),
        () => manager.save(Account, fresh(30)),
        () => ids.insertAll(Account, fresh(30)),
        async (rows = fresh(2)) => (await manager.upsert(Account, rows, ['name'])) && rows,
      ];
      const given = await Promise.all(
        writers.map(async (write) => {
          const all = [];
          for (let round = 0; round < 20; round++) all.push(...idsOf(await write()));
          return all;
        }),
      );
      expect(new Set(given.flat()).size).toBe(20 * 68);
      expect([await manager.count(Account), await schema(), await pendingSql(ds)]).toEqual([
        90 + 20 * 68,
        before,
        [],
      ]);
      const { refills } = ids.stats()[0];
      await ids.resync();
      await ids.nextMany(Account, 5000);
      expect(ids.stats()[0].refills - refills).toBeLessThanOrEqual(3);
    });

    test('keeps the step of a sequence that was made by hand, and its order while it is quiet', async () => {
      const Account = accounts(GeneratedValue());
      const { open } = await byHand(
        db,
        'CREATE SEQUENCE "Own Seq" INCREMENT 50',
        `CREATE TABLE account (id int PRIMARY KEY DEFAULT nextval('"Own Seq"'), name text, "createdAt" timestamp DEFAULT now())`,
      );
      const { manager, ds } = await open([Account], { schema: 'validate' });
      const given = [];
      for (let round = 0; round < 3; round++)
        given.push(
          ...(await manager.save(Account, fresh(1))),
          ...(await ds.query('INSERT INTO account DEFAULT VALUES RETURNING id')),
        );
      expect(idsOf(given)).toEqual([1, 51, 101, 151, 201, 251]);
    });
  } else {
    test('follows the documented cut-over: the counter first, then the old writers stop', async () => {
      const place = await withHistory();
      const [Old, Account] = [accounts(), accounts(GeneratedValue())];
      await (await place.open([Account])).close();
      const old = await place.connect([Old]);
      const last = idsOf(await old.manager.save(Old, fresh(70))).at(-1);
      await old.query('DELETE FROM account WHERE id > 90');
      await old.destroy();
      const { manager, warnings } = await place.open(
        [Account],
        { onDrift: 'fail' },
        { synchronize: false },
      );
      expect([(await manager.save(Account, fresh(1)[0])).id > last, warnings]).toEqual([true, []]);
    });
  }
});

on(ALL, 'insertAll without a decorator of ours', (db) => {
  @Entity()
  class Team {
    @PrimaryGeneratedColumn() id: number;
    @Column({ unique: true }) name: string;
    @OneToMany('Player', 'team', { cascade: true }) players: any[];
    @ManyToMany(() => Team, { cascade: true }) @JoinTable() rivals: any[];
  }
  @Entity()
  class Player {
    @PrimaryGeneratedColumn() id: number;
    @Column() name: string;
    @ManyToOne(() => Team, 'players', { nullable: false }) team: any;
    @ManyToOne(() => Player, { cascade: true }) mentor: any;
  }

  test('gives auto-increment keys back in order, with cascades, and takes them back on failure', async () => {
    const { ids, manager, ds } = await db.open([Team, Player]);
    const mentor = { name: 'mentor' };
    const teams = await ids.insertAll(Team, [
      { name: 'c', players: [{ name: 'pupil', mentor }, mentor], rivals: [{ name: 'a' }] },
      { name: 'b', players: [{ name: 'solo' }] },
    ]);
    expect(idsOf(teams)).toEqual([1, 2]);
    const relations = { players: { mentor: true }, rivals: true };
    expect(
      await manager.findOne(Team, {
        where: { id: 1 },
        relations,
        order: { players: { name: 'DESC' } },
      }),
    ).toMatchObject(teams[0]);
    expect(await manager.findOne(Team, { where: { id: 2 }, relations })).toMatchObject(teams[1]);

    const failing: any = { name: 'd', players: [{ name: null }] };
    await expect(ids.insertAll(Team, [failing])).rejects.toBeInstanceOf(QueryFailedError);
    expect([failing.id, await manager.count(Team)]).toEqual([undefined, 3]);
    if (db.isServer) expect(ds.subscribers).toHaveLength(1);
  });

  test.each(['closure-table', 'materialized-path', 'nested-set'] as const)(
    'writes a %s tree',
    async (type) => {
      @Entity()
      @Tree(type)
      class Folder {
        @PrimaryGeneratedColumn() id: number;
        @Column() name: string;
        @TreeParent() parent: any;
        @TreeChildren({ cascade: true }) children: any[];
      }
      const { ids, manager } = await db.open([Folder]);
      const root: any = { name: 'root' };
      await ids.insertAll(Folder, [root, { name: 'leaf', parent: root }]);
      expect(await manager.getTreeRepository(Folder).findTrees()).toMatchObject([
        { id: root.id, children: [{ name: 'leaf' }] },
      ]);
      await expect(ids.insertAll(Folder, [{ id: root.id, name: 'other' }])).rejects.toThrow(
        'never updates',
      );
    },
  );
});

on([mariadb, mysql], 'insertAll', (db) => {
  test('writes spatial columns', async () => {
    @Entity()
    class Spot {
      @PrimaryGeneratedColumn() @GeneratedValue() id: number;
      @Column('point') at: string;
    }
    const { ids, manager } = await db.open([Spot], {}, { legacySpatialSupport: false });
    expect(await ids.insertAll(Spot, [{ at: 'POINT(1 2)' }, { at: 'POINT(3 4)' }])).toEqual(
      await manager.find(Spot),
    );
  });
});
