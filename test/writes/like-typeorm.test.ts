import {
  binaryUuid,
  CurrentTimestamp,
  GeneratedValue,
  Ulid,
  UpdateTimestamp,
  UuidGenerator,
} from 'nestjs-idgen/standalone';
import {
  BeforeInsert,
  Column,
  DeleteDateColumn,
  Entity,
  InsertQueryBuilder,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Unique,
} from 'typeorm';
import { ALL, asRole, byHand, on, postgres } from '../support/databases.js';
import { failure, range, times } from '../support/helpers.js';

on(ALL, 'as in TypeORM', (db) => {
  test('an upsert whose key has a default reports its row, and insert its generated maps', async () => {
    @Entity()
    @Unique(['code', 'region'])
    class Rate {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column() code: string;
      @Column({ default: 'eu' }) region: string;
      @Column() amount: number;
    }
    const { manager } = await db.open([Rate]);
    const { generatedMaps } = await manager.insert(Rate, [
      { code: 'a', region: 'us', amount: 1 },
      { code: 'a', amount: 1 },
    ]);
    expect(generatedMaps).toMatchObject([{ id: 1 }, { id: 2 }]);
    const rows: any[] = [
      { code: 'a', amount: 2 },
      { code: 'b', amount: 2 },
    ];
    await manager.upsert(Rate, rows, ['code', 'region']);
    expect(rows).toEqual(await manager.find(Rate, { where: { amount: 2 }, order: { id: 'ASC' } }));
    expect(rows[0].id).toBe(2);
  });

  test('relations work on binary keys', async () => {
    const key: any = {
      ...(db === postgres
        ? { type: 'bytea' }
        : db.isServer
          ? { type: 'binary', length: 16 }
          : { type: 'blob' }),
      transformer: binaryUuid(),
    };
    @Entity()
    class Team {
      @PrimaryColumn(key) @UuidGenerator({ version: 7 }) id: string;
      @OneToMany('Player', 'team', { cascade: true }) players: any[];
      @ManyToMany('Player', 'rivals', { cascade: true }) @JoinTable() fans: any[];
    }
    @Entity()
    class Player {
      @PrimaryColumn(key) @UuidGenerator({ version: 7 }) id: string;
      @ManyToOne(() => Team, 'players') team: any;
      @ManyToMany(() => Team, 'fans') rivals: any[];
    }
    const { manager } = await db.open([Team, Player]);
    const team = await manager.save(Team, { players: [{}, {}] as any[], fans: [{}, {}] as any[] });
    const idsOf = (rows) => rows.map(({ id }) => id).sort();
    const load = async () => {
      const [found] = await manager.find(Team, {
        relations: { players: true, fans: true },
        relationLoadStrategy: 'query',
      });
      return [idsOf(found.players), idsOf(found.fans)];
    };
    expect(await load()).toEqual([idsOf(team.players), idsOf(team.fans)]);
    const players = await manager.find(Player, {
      relations: { team: true, rivals: true },
      relationLoadStrategy: 'query',
      order: { id: 'ASC' },
    });
    expect(players.map((player) => (player.team ?? player.rivals[0]).id)).toEqual(
      times(4, () => team.id),
    );
    const relation = (name) => manager.createQueryBuilder().relation(Team, name);
    expect(idsOf(await relation('fans').of(team.id).loadMany())).toEqual(idsOf(team.fans));
    await relation('players').of(team).remove(team.players[0].id);
    await relation('fans').of(team.id).remove([team.fans[0]]);
    expect(await load()).toEqual([[team.players[1].id], [team.fans[1].id]]);
    await relation('fans').of(team.id).add(team.fans[0].id);
    expect((await load())[1]).toEqual(idsOf(team.fans));
  });

  test("the application's subscriber sees counted values on every insert, and later ones on none", async () => {
    @Entity()
    class Seen {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column() @Ulid() code: string;
      wants?: number;
      @BeforeInsert() choose() {
        this.id ??= this.wants;
      }
    }
    const { ds, ids, manager } = await db.open([Seen], { maxPrefetch: 0 });
    const seen = [];
    ds.subscribers.push({ beforeInsert: ({ entity }) => void seen.push([entity.id, entity.code]) });
    await manager.save(new Seen());
    await manager.save(times(60, () => new Seen()));
    await manager.insert(
      Seen,
      times(60, () => new Seen()),
    );
    await ids.insertAll(
      Seen,
      times(60, () => new Seen()),
    );
    await manager.save(Object.assign(new Seen(), { wants: 900 }));
    expect(seen).toEqual([...range(1, 181), 900].map((id) => [id, undefined]));
  });

  // Early TypeORM 0.3 has no such statement.
  if ('valuesFromSelect' in InsertQueryBuilder.prototype)
    test('INSERT … SELECT without a list is refused, unless it selects the id', async () => {
      @Entity()
      class Item {
        @PrimaryColumn() @GeneratedValue() id: number;
        @Column({ nullable: true }) name: string;
      }
      const { manager } = await db.open([Item]);
      await manager.save(new Item());
      const copy = (...columns: string[]) =>
        (manager.createQueryBuilder().insert().into(Item) as any)
          .valuesFromSelect((from) => from.select(columns).from('item', 'source'))
          .execute();
      await failure(copy('name'), 'UNSUPPORTED_WRITE', 'Item.id', 'SELECT');
      await copy('id + 100 AS id', "'copy' AS name");
      expect(await manager.count(Item)).toBe(2);
    });

  test('our timestamps move with every update', async () => {
    @Entity()
    class Page {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column({ default: 0 }) views: number;
      @Column({ precision: 3 }) @UpdateTimestamp() updatedAt: Date;
      @Column({ precision: 3, nullable: true }) @CurrentTimestamp({ on: 'update' }) editedAt: Date;
      @DeleteDateColumn() deletedAt: Date;
      @ManyToOne(() => Page, 'parts') whole: any;
      @OneToMany(() => Page, 'whole') parts: any[];
    }
    const { manager } = await db.open([Page]);
    const [page, whole] = await manager.save([new Page(), new Page()]);
    const stamps = ({ updatedAt, editedAt }) => [+updatedAt, +editedAt];
    const stored = async () =>
      stamps(await manager.findOne(Page, { where: { id: 1 }, withDeleted: true }));
    const writes = {
      softDelete: () => manager.softDelete(Page, 1),
      restore: () => manager.restore(Page, 1),
      softRemove: () => manager.softRemove(page),
      recover: () => manager.recover(page),
      'save without listeners': () =>
        manager.save(Object.assign(page, { views: 1 }), { listeners: false }),
      increment: () => manager.increment(Page, { id: 1 }, 'views', 1),
      'update without listeners': () =>
        manager
          .createQueryBuilder()
          .update(Page)
          .set({ views: 5 })
          .where({ id: 1 })
          .callListeners(false)
          .execute(),
      "a parent's save": () => manager.save(Object.assign(whole, { parts: [{ id: 1 }] })),
      upsert: () => manager.upsert(Page, { id: 1, views: 9 }, ['id']),
    };
    for (const [name, write] of Object.entries(writes)) {
      const before = await stored();
      await new Promise((resolve) => setTimeout(resolve, 5));
      const result = await write();
      const after = await stored();
      expect([name, after[0] > before[0], after[1] > before[1]]).toEqual([name, true, true]);
      if (result === page) expect([name, ...stamps(page)]).toEqual([name, ...after]);
    }
  });
});

on(postgres, 'insertAll', (db) => {
  @Entity()
  class Sum {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column('double precision') amount: number;
    @Column() note: string;
  }
  const rows = () => [{ amount: 1234567.89 }, { amount: 1, note: 'given' }];
  const stored = (manager) =>
    manager.query('DELETE FROM sum RETURNING amount, note').then(([found]) => found);

  test('follows a migration that changed a default and a type', async () => {
    const { open, place } = await byHand(
      db,
      "CREATE TABLE sum (id int PRIMARY KEY, amount real, note text DEFAULT 'old')",
    );
    const { ids, manager } = await open([Sum]);
    await ids.insertAll(Sum, rows());
    await place.sql(
      'DELETE FROM sum',
      "ALTER TABLE sum ALTER amount TYPE double precision, ALTER note SET DEFAULT 'new'",
    );
    await ids.insertAll(Sum, rows());
    expect(await stored(manager)).toEqual([
      { amount: 1234567.89, note: 'new' },
      { amount: 1, note: 'given' },
    ]);
  });

  test.each([
    [
      'a view',
      "CREATE TABLE base (id int PRIMARY KEY, amount float8, note text DEFAULT 'usual'); CREATE VIEW sum AS SELECT * FROM base",
    ],
    [
      'partitions',
      "CREATE TABLE sum (id int, amount float8, note text DEFAULT 'usual') PARTITION BY RANGE (id); CREATE TABLE rest PARTITION OF sum DEFAULT",
    ],
    [
      'a type in a closed schema',
      "CREATE SCHEMA closed; CREATE TYPE closed.note AS ENUM ('usual', 'given'); CREATE TABLE sum (id int, amount float8, note closed.note DEFAULT 'usual')",
    ],
    [
      'a default in a closed schema',
      "CREATE SCHEMA closed; CREATE FUNCTION closed.usual() RETURNS text LANGUAGE sql AS $$ SELECT 'usual' $$; CREATE TABLE sum (id int, amount float8, note text DEFAULT closed.usual())",
    ],
  ])('works on %s, for a role that save works for', async (_, schema) => {
    const { place } = await byHand(db, schema, 'CREATE SEQUENCE sum_seq INCREMENT 50');
    const { ids, manager } = await (
      await asRole(place, 'GRANT ALL ON sum, sum_seq TO $role')
    )([Sum]);
    await manager.save(Sum, rows());
    const saved = await stored(manager);
    await ids.insertAll(Sum, rows());
    expect([saved[0].note, await stored(manager)]).toEqual(['usual', saved]);
  });
});
