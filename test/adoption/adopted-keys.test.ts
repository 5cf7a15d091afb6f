import {
  attachIdGen,
  GeneratedValue,
  SequenceGenerator,
  UuidGenerator,
} from 'nestjs-idgen/standalone';
import { newDb } from 'pg-mem';
import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  QueryFailedError,
} from 'typeorm';
import {
  ALL,
  asRole,
  byHand,
  mariadb,
  mysql,
  on,
  postgres,
  SERVERS,
  sqlite,
} from '../support/databases.js';
import { failure, item, range, times } from '../support/helpers.js';

function tags(
  key: PropertyDecorator = PrimaryGeneratedColumn(),
  ours: PropertyDecorator = GeneratedValue(),
  table = 'tag',
) {
  @Entity(table)
  class Tag {
    id: any;
    @Column({ unique: true, nullable: true }) name: string;
  }
  for (const decorate of [key, ours]) decorate(Tag.prototype, 'id');
  return Tag;
}
const Tag = tags();
const idsOf = (rows) => rows.map(({ id }) => id);
const into = (manager, ...target) =>
  manager
    .createQueryBuilder()
    .insert()
    .into(...target);
const saveOne = async (manager, row = {}) => (await manager.save(Tag, { name: null, ...row })).id;
const recording = (statements: string[]) => ({
  logger: {
    logQuery: (sql) => statements.push(sql),
    logQueryError() {},
    logSchemaBuild() {},
    log() {},
  },
});

on(ALL, 'an adopted key', (db) => {
  test('moves past a seed, in one save, in chunks and as SQL, but not past a far id', async () => {
    const { manager, warnings, close, place } = await db.open([Tag]);
    await manager.save(Tag, [{ id: 1 }, { id: 3 }]);
    expect([await saveOne(manager), await saveOne(manager)]).toEqual([4, 5]);
    expect(idsOf(await manager.save(Tag, [{ name: 'a' }, { id: 6 }], { chunk: 1 }))).toEqual([
      7, 6,
    ]);
    await manager.insert(Tag, { id: () => '4 * 5' });
    await saveOne(manager, { id: 2_000_000_000 });
    expect([await saveOne(manager), warnings]).toEqual([
      21,
      [expect.stringMatching(/Tag.id.*2000000000.*resync/)],
    ]);
    await close();
    expect(await saveOne((await place.open([Tag])).manager)).toBeLessThan(200);
  });

  test.each([
    ['number', Tag],
    ['uuid', tags(PrimaryGeneratedColumn('uuid'), UuidGenerator())],
  ])('leaves a template untouched: %s', async (_, Entity) => {
    const { manager } = await db.open([Entity]);
    const template = { name: null };
    for (const values of [template, [template, template]])
      await into(manager, Entity).values(values).updateEntity(false).execute();
    expect([template, await manager.count(Entity)]).toEqual([{ name: null }, 3]);
  });

  test('is generated anew where a list of columns leaves it out', async () => {
    const { manager } = await db.open([Tag]);
    const id = await saveOne(manager, { name: 'old' });
    await into(manager, Tag, ['name'])
      .values({ id, name: 'a' })
      .orUpdate(['name'], ['name'])
      .execute();
    await into(manager, Tag, ['name']).values({ id, name: 'b' }).orIgnore().execute();
    expect((await manager.find(Tag, { order: { id: 'ASC' } })).map(({ name }) => name)).toEqual([
      'old',
      'a',
      'b',
    ]);
  });

  test('goes through its transformer once, and an upsert tells 1 from 1.0', async () => {
    @Entity()
    class Coded {
      @PrimaryColumn({
        type: 'integer',
        generated: true,
        transformer: { to: (id) => id && Number(id.slice(1)), from: (id) => id && `x${id}` },
      })
      @GeneratedValue()
      id: string;
      @Column({ unique: true }) name: string;
      @Column({ default: 1 }) size: number;
    }
    const { manager } = await db.open([Coded]);
    const rows: any[] = [{ name: '1.0' }, { name: '1' }, { name: db.isServer ? '1' : 1 }];
    await manager.insert(Coded, rows[0]);
    await manager.save(Coded, rows[1]);
    await manager.upsert(Coded, rows[2], ['name']);
    expect(idsOf(rows)).toEqual(['x1', 'x2', 'x2']);
  });

  test('starts at 1 after synchronize(true)', async () => {
    const { manager, ds } = await db.open([Tag], { schema: 'create' });
    for (let round = 0; round < 2; round++) {
      expect(
        idsOf(
          await manager.save(
            Tag,
            times(3, () => ({ name: null })),
          ),
        ),
      ).toEqual([1, 2, 3]);
      await ds.synchronize(true);
    }
  });

  test('may be a part of a composite foreign key', async () => {
    @Entity()
    class Version {
      @PrimaryColumn() pageId: number;
      @PrimaryColumn() number: number;
    }
    @Entity()
    class Page {
      @PrimaryGeneratedColumn() @GeneratedValue() id: number;
      @Column({ nullable: true }) current: number;
      @ManyToOne(() => Version, { createForeignKeyConstraints: false })
      @JoinColumn([
        { name: 'id', referencedColumnName: 'pageId' },
        { name: 'current', referencedColumnName: 'number' },
      ])
      version: Version;
    }
    const { manager } = await db.open([Page, Version]);
    expect(idsOf(await manager.save(Page, [{ current: 1 }, { current: 1 }]))).toEqual([1, 2]);
  });

  test("is named through its base class, and takes TypeORM's view of unsigned", async () => {
    class Base {
      @PrimaryGeneratedColumn({ unsigned: true }) id: number;
    }
    @Entity()
    class Child extends Base {}
    const { ids, warnings } = await db.open([Child], {
      columns: { 'Base.id': { strategy: 'auto' } },
    });
    expect([await ids.next(Child), warnings]).toEqual([1, []]);
  });

  test("never meets an id that another instance stored in this one's block", async () => {
    const { manager, ids, place } = await db.open([Tag]);
    const other = db.type === 'sqljs' ? manager : (await place.open([Tag])).manager;
    await manager.save(
      Tag,
      times(2, () => ({ name: null })),
    );
    const writes = [
      (row) => manager.save(Tag, row),
      (row) => manager.upsert(Tag, row, ['name']),
      (row) => into(manager, Tag).values(row).orIgnore().execute(),
      async (row) => manager.save(Tag, Object.assign(row, { id: await ids.next(Tag) })),
    ];
    for (const [index, write] of writes.entries()) {
      const stranger = await other.save(Tag, {
        id: (await saveOne(manager)) + 1,
        name: `theirs ${index}`,
      });
      const row: any = { name: `ours ${index}` };
      await write(row);
      expect(
        await manager.find(Tag, {
          where: [{ id: stranger.id }, { id: row.id }],
          order: { id: 'ASC' },
        }),
      ).toEqual([stranger, row]);
    }
  });
});

on(SERVERS, 'an adopted key', (db) => {
  test('is not early where one list refers to it, so no row refers to an unused id', async () => {
    @Entity('node')
    class Node {
      @PrimaryGeneratedColumn() @GeneratedValue() id: number;
      @Column({ unique: true }) name: string;
      @Column({ nullable: true }) parentId: number;
      @ManyToOne(() => Node, { createForeignKeyConstraints: false }) parent: any;
    }
    const { ds, manager } = await db.open([Node]);
    ds.subscribers.push({ beforeInsert() {} });
    await manager.save(Node, { name: 'old' });
    const parent = { name: 'old' };
    await manager.upsert(Node, [parent, { name: 'new', parent }], ['name']);
    expect((await manager.findOneBy(Node, { name: 'new' })).parentId).toBeNull();
  });

  test('replaces 0, as forms send it', async () => {
    const { manager } = await db.open([Tag]);
    const values = db === postgres ? [0, 0, -1, -1] : [0, 0, '0', 0];
    const rows = [];
    for (const [index, id] of values.entries())
      rows.push(await manager.save(Tag, { id, name: `n${index}` }));
    expect([idsOf(rows), await manager.find(Tag, { order: { id: 'ASC' } })]).toEqual([
      range(1, 4),
      rows,
    ]);
  });

  test.each([
    ['adopted', Tag],
    ['named', tags(PrimaryColumn('int'), SequenceGenerator())],
  ])('upserts and ignores 40,000 rows, each with its own id: %s', async (_, Entity) => {
    const { manager } = await db.open([Entity]);
    const named = (first, last): any[] =>
      range(first, last).map((number) => ({ name: `n${number}` }));
    await manager.insert(Entity, named(1, 20_000));
    const [upserted, ignored] = [named(1, 40_000).reverse(), named(39_001, 41_000)];
    await manager.upsert(Entity, upserted, ['name']);
    await into(manager, Entity).values(ignored).orIgnore().execute();
    const stored = new Map(
      (await manager.query('SELECT name, id FROM tag')).map(({ name, id }) => [name, id]),
    );
    expect(
      [...upserted, ...ignored.slice(1000)].filter(
        ({ id, name }) => !id || stored.get(name) !== id,
      ),
    ).toEqual([]);
    expect([stored.size, ignored.slice(0, 1000).filter(({ id }) => id)]).toEqual([41_000, []]);
  });

  test.each(['adopted', 'named'])(
    'starts in at most 50 statements, however many tables: %s',
    async (kind) => {
      const entities = times(60, (index) =>
        tags(kind === 'named' ? PrimaryColumn('int') : undefined, undefined, `tag${index}`),
      );
      const place = await db.fresh();
      await (await place.open(entities)).close();
      const statements = [];
      await place.open(entities, {}, { synchronize: false, ...recording(statements) });
      expect(statements.length).toBeLessThanOrEqual(50);
    },
  );
});

on([postgres, mariadb], 'a named sequence', (db) => {
  test('that counts below zero stays there, whatever positive rows there are', async () => {
    const Item = item(SequenceGenerator({ sequenceName: 'low', allocationSize: 1 }));
    const { open } = await byHand(
      db,
      'CREATE SEQUENCE low MINVALUE -2000000000 START WITH -2000000000 NOCACHE'.replace(
        db === postgres ? 'NOCACHE' : '',
        '',
      ),
      'CREATE TABLE item (id int PRIMARY KEY, name text)',
      "INSERT INTO item VALUES (2000000000, 'old')",
    );
    const { ids, manager, warnings } = await open([Item], { onDrift: 'resync' });
    expect((await manager.save(new Item())).id).toBe(-2_000_000_000);
    await manager.insert(Item, { id: -1_999_999_990 });
    await ids.resync();
    expect([await ids.next(Item), warnings]).toEqual([-1_999_999_989, []]);
  });
});

on(postgres, 'an adopted key', (db) => {
  const tagWith = (key: string) => `CREATE TABLE tag (id int PRIMARY KEY ${key}, name text)`;

  test('follows RESTART IDENTITY at once, and sends only what TypeORM sends', async () => {
    const statements = [];
    const { manager, ds } = await db.open([Tag], {}, recording(statements));
    await manager.save(
      Tag,
      times(5, () => ({ name: null })),
    );
    statements.length = 0;
    const id = await ds.transaction((inside) =>
      inside.query('TRUNCATE tag RESTART IDENTITY').then(() => saveOne(inside)),
    );
    expect([id, statements.map((sql) => sql.split(' ')[0])]).toEqual([
      1,
      ['START', 'TRUNCATE', 'INSERT', 'COMMIT'],
    ]);
  });

  test('is generated anew for an object that is used again', async () => {
    const { manager } = await db.open([Tag]);
    const row: any = {};
    for (const name of 'ab') await manager.insert(Tag, Object.assign(row, { name }));
    for (const name of 'cd')
      await into(manager, Tag).values(Object.assign(row, { name })).orIgnore().execute();
    expect([row.id, await manager.count(Tag)]).toEqual([4, 4]);
  });

  test('stores a row 0 where the column is listed', async () => {
    const { manager } = await db.open([Tag]);
    await into(manager, Tag, ['id']).values({ id: 0 }).execute();
    expect(idsOf(await manager.find(Tag))).toEqual([0]);
  });

  test('takes ids from a default that computes them', async () => {
    const { open } = await byHand(
      db,
      'CREATE SEQUENCE s',
      tagWith("DEFAULT nextval('s') * 10 + 3"),
      'ALTER SEQUENCE s OWNED BY tag.id',
    );
    const { manager, ids } = await open([Tag]);
    expect([
      await saveOne(manager),
      await ids.next(Tag),
      ...idsOf(await ids.insertAll(Tag, [{}])),
    ]).toEqual([13, 23, 33]);
    await saveOne(manager, { id: 73 });
    expect([await saveOne(manager), await ids.resync()]).toMatchObject([83, [{ moved: false }]]);
  });

  test("keeps its sequence's step, offset and range, in a schema that the role cannot use", async () => {
    const { place, open } = await byHand(
      db,
      'CREATE SCHEMA closed',
      'CREATE SEQUENCE closed.s START 3 INCREMENT 10 MAXVALUE 100000000',
      tagWith("DEFAULT nextval('closed.s')"),
      'INSERT INTO tag (id) VALUES (74), (200000003)',
    );
    const { manager, ids, warnings } = await (
      await asRole(place, 'GRANT ALL ON tag, closed.s TO $role')
    )([Tag]);
    expect([
      await saveOne(manager),
      await ids.next(Tag),
      await saveOne(manager, { id: 53 }),
      await saveOne(manager),
      warnings,
    ]).toEqual([3, 13, 53, 63, []]);
    await place.sql('INSERT INTO tag (id) VALUES (90000003)');
    await (await open([Tag])).ids.resync();
    expect(await saveOne(manager)).toBe(90_000_013);
  });

  test("saves on pg-mem with schema: 'none', and otherwise names that option", async () => {
    const memory = newDb();
    for (const name of ['version', 'current_database'])
      memory.public.registerFunction({ name, implementation: () => 'PostgreSQL 15.0' });
    memory.public.none('CREATE TABLE tag (id serial PRIMARY KEY, name text)');
    const ds = await memory.adapters
      .createTypeormDataSource({ type: 'postgres', entities: [Tag] })
      .initialize();
    await failure(attachIdGen(ds), 'DATABASE_FAILED', "schema: 'none'");
    const ids = await attachIdGen(ds, { schema: 'none' });
    expect([
      await saveOne(ds.manager),
      await saveOne(ds.manager, { id: 0 }),
      await saveOne(ds.manager, { id: 9 }),
    ]).toEqual([1, 2, 9]);
    await ids.close();
  });
});

on([mariadb, mysql], 'an adopted key', (db) => {
  test('refuses an id that the server would round', async () => {
    const { manager } = await db.open([Tag]);
    await failure(manager.insert(Tag, { id: 7.5 }), 'VALUE_DOES_NOT_FIT', 'whole number');
    expect(await manager.count(Tag)).toBe(0);
  });

  test('reaches an object that met its row by an index that only the database knows', async () => {
    const { open } = await byHand(
      db,
      'CREATE TABLE tag (id int AUTO_INCREMENT PRIMARY KEY, name varchar(9), UNIQUE (name(1)))',
      "INSERT INTO tag VALUES (7, 'ab')",
    );
    const row: any = { name: 'ac' };
    await into((await open([Tag])).manager, Tag)
      .values(row)
      .orUpdate(['name'])
      .execute();
    expect(row.id).toBe(7);
  });

  test('is not ignored for an id that was supplied since the snapshot', async () => {
    const { manager, place } = await db.open([Tag]);
    const other = (await place.open([Tag])).manager;
    const [, { id }] = await manager.save(Tag, [{ name: 'a' }, { name: 'b' }] as any[]);
    const row: any = { name: 'ours' };
    await manager.transaction(async (inside) => {
      await inside.count(Tag);
      await other.insert(Tag, { id: id + 1, name: 'theirs' });
      await into(inside, Tag).values(row).orIgnore().execute();
    });
    expect(await manager.findOneBy(Tag, { name: 'ours' })).toEqual(row);
  });

  test('stores a row 0 under NO_AUTO_VALUE_ON_ZERO', async () => {
    const { manager, ds } = await db.open([Tag], {}, { poolSize: 1 });
    await ds.query("SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO'");
    expect([await saveOne(manager, { id: 0 }), idsOf(await manager.find(Tag))]).toEqual([0, [0]]);
  });
});

on(mysql, 'an adopted key', (db) => {
  test('is refused a null outside strict mode, as before', async () => {
    @Entity()
    class Note {
      @PrimaryGeneratedColumn() @GeneratedValue() id: number;
      @Column() text: string;
      @Column({ default: 1 }) size: number;
    }
    const { manager, ds } = await db.open([Note], {}, { poolSize: 1 });
    await ds.query("SET sql_mode = ''");
    await expect(manager.save(Note, [{ text: 'a' }, { text: null }])).rejects.toBeInstanceOf(
      QueryFailedError,
    );
    expect(await manager.count(Note)).toBe(0);
  });
});

on(sqlite, 'an adopted key', (db) => {
  test('replaces no row under ON CONFLICT REPLACE', async () => {
    const { open } = await byHand(
      db,
      'CREATE TABLE tag (id integer PRIMARY KEY ON CONFLICT REPLACE, name text)',
    );
    const { manager } = await open([Tag]);
    await manager.update(Tag, await saveOne(manager), { id: 2 });
    expect([await saveOne(manager), await manager.count(Tag)]).toEqual([3, 2]);
  });
});
