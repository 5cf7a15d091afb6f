import fc from 'fast-check';
import { GeneratedValue } from 'nestjs-idgen/standalone';
import {
  Column,
  CreateDateColumn,
  Entity,
  Generated,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  QueryFailedError,
  VersionColumn,
} from 'typeorm';
import { ALL, asRole, byHand, on, postgres } from '../support/databases.js';
import { item, range, times } from '../support/helpers.js';

class Size {
  @Column({ type: 'int', nullable: true }) width: number;
}

@Entity()
class Crate {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ default: 'usual' }) label: string;
  @OneToMany(() => Thing, 'crate', { cascade: true }) things: any[];
}

@Entity()
class Thing {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ type: 'text', nullable: true }) text: string;
  @Column({ default: 'usual' }) required: string;
  @Column({ nullable: true }) flag: boolean;
  @Column({ nullable: true }) at: Date;
  @Column({ type: 'simple-json', nullable: true }) data: unknown;
  @Column({
    type: 'int',
    nullable: true,
    transformer: { to: (value) => value && value * 2, from: (value) => value && value / 2 },
  })
  half: number;
  @Column({ type: 'uuid' }) @Generated('uuid') token: string;
  @Column(() => Size) size: Size;
  @VersionColumn() version: number;
  @CreateDateColumn() createdAt: Date;
  @ManyToOne(() => Crate, 'things') crate: any;
}

const thing = fc.record(
  {
    text: fc.oneof(
      fc.string({
        unit: fc.constantFrom(
          'a',
          '"',
          "'",
          '\\',
          '\t',
          '\n',
          '{',
          ',',
          '?',
          ':id',
          '$1',
          'é',
          'NULL',
        ),
        maxLength: 4,
      }),
      fc.constantFrom<unknown>(null, 12),
    ),
    required: fc.oneof(
      { weight: 9, arbitrary: fc.constant('given') },
      { weight: 1, arbitrary: fc.constantFrom<unknown>(null, () => "'computed'") },
    ),
    flag: fc.constantFrom(true, false, null),
    at: fc.option(
      fc.date({
        min: new Date('2026-03-28T22:00Z'),
        max: new Date('2026-03-29T03:00Z'),
        noInvalidDate: true,
      }),
    ),
    data: fc.constantFrom({ list: [1, '"'] }, null),
    half: fc.constantFrom(0, 21, null),
    size: fc.constantFrom({ width: 3 }, {}),
  },
  { requiredKeys: [], noNullPrototype: true },
);

/** What differs by chance or by the clock is compared by its type. */
const steady = (value) =>
  JSON.stringify(value, (key, part) =>
    /token|createdAt/.test(key) ? typeof part : /^(id|crateId)$/.test(key) && part ? 'an id' : part,
  );

on(ALL, 'fast writes', (db) => {
  async function open(fastWrites: boolean) {
    const statements: string[] = [];
    const logger = {
      logQuery: (sql) => statements.push(sql),
      logQueryError() {},
      logSchemaBuild() {},
      log() {},
    };
    const app = await db.open([Crate, Thing], { fastWrites }, { logger });
    const events = [];
    app.ds.subscribers.push({
      beforeInsert: ({ entity }) => void events.push(['before', steady(entity)]),
      afterInsert: ({ entity, entityId }) =>
        void events.push(['after', steady(entity), steady(entityId)]),
    });
    return { ...app, statements, events };
  }

  test("end as TypeORM's own do: rows, objects, results, events and errors", async () => {
    const apps = [await open(true), await open(false)];
    async function play({ ds, manager, events }, write: string, samples: object[]) {
      events.length = 0;
      const copyOf = ({ size, ...rest }: any) => ({ ...rest, ...(size && { size: { ...size } }) });
      const things: any[] = times(48, (index) => copyOf(samples[index % samples.length]));
      const writes = {
        save: () => manager.save(Thing, things),
        'save without reload': () => manager.save(Thing, things, { reload: false }),
        cascade: () =>
          manager.save(Crate, [{ things: things.slice(0, 20) }, { things: things.slice(20) }]),
        insert: () => manager.insert(Thing, things).then(({ raw, ...result }) => result),
        builder: () =>
          manager
            .createQueryBuilder()
            .insert()
            .into(Thing)
            .values(things)
            .useTransaction(true)
            .execute()
            .then(({ identifiers }) => identifiers),
      };
      const outcome = await writes[write]().catch((error) => [
        error.constructor.name,
        error.driverError?.code,
      ]);
      const rows = await ds.query('SELECT * FROM thing ORDER BY id');
      const isOwn = things.map(
        ({ id, token }, index) =>
          id === rows[index]?.id && (token ?? rows[index]?.token) === rows[index]?.token,
      );
      await ds.query('DELETE FROM thing');
      return [outcome, rows, things, events, isOwn].map((part) => JSON.parse(steady(part)));
    }
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom('save', 'save without reload', 'cascade', 'insert', 'builder'),
        fc.array(thing, { minLength: 1, maxLength: 3 }),
        async (write, samples) =>
          expect(await play(apps[0], write, samples)).toEqual(await play(apps[1], write, samples)),
      ),
      { seed: 20_261_223, numRuns: db.type === 'sqljs' ? 10 : 40, endOnFailure: true },
    );
    // The two did take different paths.
    expect(
      apps.map(({ statements }) => statements.some((sql) => /^INSERT INTO .thing. \(/.test(sql))),
    ).toEqual([true, false]);
  });

  // One of each family.
  if (!['sqljs', 'mariadb'].includes(db.type))
    test('take 40,000 rows, all or nothing', async () => {
      @Entity()
      class Wide {
        @PrimaryColumn() @GeneratedValue() id: number;
        @Column('text') text: string;
        @Column() other: string;
        @Column({ default: 7 }) size: number;
        @Column(db === postgres ? { type: 'int', array: true } : { type: 'simple-array' })
        list: number[];
      }
      const { manager } = await db.open([Wide]);
      // As the writer counts them, more than MySQL's packet of 64 MB.
      const rows = (): any[] =>
        times(40_000, () => ({
          text: 'x'.repeat(db.type === 'mysql' ? 600 : 1),
          other: 'a',
          list: [1],
        }));
      const insert = (on) => on.insert(Wide, [...rows(), { text: null }]);
      // SQLite's one connection is shared, so only the caller may open a transaction there.
      await expect(
        db.isServer ? insert(manager) : manager.transaction(insert),
      ).rejects.toBeInstanceOf(QueryFailedError);
      expect(await manager.count(Wide)).toBe(0);
      const saved = await manager.save(Wide, rows());
      expect(saved.every(({ id, size }, index) => id === saved[0].id + index && size === 7)).toBe(
        true,
      );
      expect((await manager.insert(Wide, rows())).identifiers).toHaveLength(40_000);
      expect(await manager.count(Wide)).toBe(80_000);
    });
});

on(postgres, 'COPY', (db) => {
  const Item = item(GeneratedValue());
  const TABLE = "CREATE TABLE item (id int PRIMARY KEY, name varchar DEFAULT 'usual')";
  const NAMES = ['a\tb', '\\N', '\\.', 'line\r\n', '', null];

  test.each([
    ['a table', true, [TABLE], 'item'],
    [
      'a view',
      false,
      [TABLE.replace('item', 'base'), 'CREATE VIEW item AS SELECT * FROM base'],
      'base',
    ],
    [
      'a rule',
      false,
      [
        TABLE,
        'CREATE TABLE other (LIKE item)',
        'CREATE RULE away AS ON INSERT TO item DO INSTEAD INSERT INTO other VALUES (NEW.*)',
      ],
      'other',
    ],
    ['row-level security', false, [TABLE, 'ALTER TABLE item ENABLE ROW LEVEL SECURITY'], 'item'],
  ])('beside %s is used: %s', async (_, isUsed, statements, table) => {
    const { open } = await byHand(db, ...statements);
    const sent = [];
    const { ids, ds } = await open(
      [Item],
      {},
      { logger: { logQuery: (sql) => sent.push(sql), log() {} } },
    );
    await ids.insertAll(
      Item,
      NAMES.map((name) => ({ name })),
    );
    expect(sent.some((sql) => sql.startsWith('COPY'))).toBe(isUsed);
    await ids.insertAll(Item, [{}, { name: 'given' }]);
    expect(
      (await ds.query(`SELECT name FROM ${table} ORDER BY id`)).map(({ name }) => name),
    ).toEqual([...NAMES, 'usual', 'given']);
  });

  test('stores each moment as the driver does', async () => {
    @Entity()
    class Moment {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column() local: Date;
      @Column('timestamptz') exact: Date;
    }
    const { ids, manager } = await db.open([Moment]);
    const dates = [0, 1.7e12, -1e13].flatMap((start) =>
      times(300, (step) => new Date(start + step * 600_007)),
    );
    await ids.insertAll(
      Moment,
      dates.map((date) => ({ local: date, exact: date })),
    );
    expect(
      (await manager.find(Moment, { order: { id: 'ASC' } })).map(({ local, exact }) => [
        +local,
        +exact,
      ]),
    ).toEqual(dates.map((date) => [+date, +date]));
  });

  test('that is refused fails as an INSERT does, and the connection goes on', async () => {
    const { place, open } = await byHand(db, TABLE);
    await open([Item]);
    const { ids, ds } = await (
      await asRole(
        place,
        'GRANT SELECT ON item TO $role',
        'GRANT ALL ON item_seq, idgen_ledger TO $role',
      )
    )([Item]);
    await expect(
      ids.insertAll(
        Item,
        range(1, 5000).map(() => ({ name: 'a' })),
      ),
    ).rejects.toMatchObject({ name: 'QueryFailedError', code: '42501' });
    expect(await ds.query('SELECT 1 AS one')).toEqual([{ one: 1 }]);
  });
});
