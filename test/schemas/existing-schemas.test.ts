import {
  CreationTimestamp,
  GaplessNumber,
  GeneratedValue,
  SequenceGenerator,
  SnowflakeId,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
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
import { failure, item, range, refusedAtStart, times } from '../support/helpers.js';

const TABLE = 'CREATE TABLE item (id int PRIMARY KEY, name varchar(255))';
const Item = item(GeneratedValue());

on(ALL, 'start-up', (db) => {
  test('ends beside a key that refers to itself, and insertAll writes such rows', async () => {
    @Entity()
    class Account {
      @PrimaryColumn() tenantId: number;
      @PrimaryColumn() code: string;
      @Column({ nullable: true }) parentCode: string;
      @ManyToOne(() => Account, { cascade: ['insert'] })
      @JoinColumn([
        { name: 'tenantId', referencedColumnName: 'tenantId' },
        { name: 'parentCode', referencedColumnName: 'code' },
      ])
      parent: any;
    }
    const { ids, manager } = await db.open([Account, Item]);
    await ids.insertAll(Account, [{ tenantId: 1, code: 'b', parent: { tenantId: 1, code: 'a' } }]);
    expect(await manager.find(Account, { order: { code: 'ASC' } })).toEqual([
      { tenantId: 1, code: 'a', parentCode: null },
      { tenantId: 1, code: 'b', parentCode: 'a' },
    ]);
  });

  test('gives the longest table names counters of their own, which a restart finds', async () => {
    const entities = ['x'.repeat(60), 'y'.repeat(63), `${'y'.repeat(62)}z`].map((name) =>
      item(GeneratedValue(), undefined, name),
    );
    const place = await db.fresh();
    const first = await place.open(entities);
    for (const Long of entities) expect((await first.manager.save(new Long())).id).toBe(1);
    if (db.isServer) expect(first.ids.stats()[1].name).toMatch(/^y{50}_[0-9a-f]{8}_seq$/);
    await first.close();
    const { ids } = await place.open(entities, { schema: 'validate' });
    for (const Long of entities) expect(await ids.next(Long)).toBe(2);
  });

  test('refuses a column that the database computes', async () => {
    const Coded = item(GeneratedValue(), undefined, 'coded');
    SequenceGenerator({ sequenceName: 'names' })(Coded.prototype, 'name');
    const { open } = await byHand(
      db,
      "CREATE TABLE coded (id int PRIMARY KEY, name varchar(255) GENERATED ALWAYS AS ('a') STORED)",
    );
    await refusedAtStart(open([Coded]), 'Item.name: the database computes it');
  });
});

on(SERVERS, 'a role that may only insert', (db) => {
  test('starts with drift unknown, but makes no counter blindly', async () => {
    const { place, open } = await byHand(
      db,
      TABLE,
      'INSERT INTO item (id) VALUES (7)',
      'CREATE TABLE bill (id int PRIMARY KEY, name varchar(255))',
    );
    const Bill = item(GaplessNumber(), undefined, 'bill');
    await open([Item, Bill]);
    const restricted = await asRole(
      place,
      ...['item', 'bill'].map((table) => `GRANT INSERT ON ${table} TO $role`),
      `GRANT ${db === postgres ? 'USAGE, SELECT' : 'SELECT, INSERT, UPDATE'} ON item_seq TO $role`,
      ...['idgen_ledger', 'idgen_series'].map(
        (table) => `GRANT SELECT, INSERT, UPDATE ON ${table} TO $role`,
      ),
    );
    const { ids, manager } = await restricted([Item, Bill]);
    expect([
      (await manager.save(new Item())).id,
      (await ids.insertAll(Item, [{}]))[0].id,
      (await manager.save(new Bill())).id,
    ]).toEqual([8, 9, 1]);
    expect((await ids.status())[0]).toMatchObject({
      state: 'ok',
      drift: 'unknown',
      problem: expect.stringContaining('may not read'),
    });
    expect(await ids.resync('item_seq')).toMatchObject([{ moved: false, drift: 'unknown' }]);
    await refusedAtStart(
      restricted([item(SequenceGenerator({ sequenceName: 'other' }))], { schema: 'create' }),
      'Item.id',
      'may not read',
    );
  });
});

on(postgres, 'row-level security', (db) => {
  async function withPolicy(policy: string, ...more: string[]) {
    const { place, open } = await byHand(
      db,
      TABLE,
      'ALTER TABLE item ENABLE ROW LEVEL SECURITY',
      `CREATE POLICY own ON item USING (${policy})`,
      ...more,
    );
    const grants = [
      'ALL TABLES IN SCHEMA public',
      'ALL SEQUENCES IN SCHEMA public',
      'SCHEMA public',
    ].map((on) => `GRANT ALL ON ${on} TO $role`);
    return { place, open, restricted: await asRole(place, ...grants) };
  }
  const ROW = "INSERT INTO item VALUES (70, 'a')";

  test('that needs a setting lets a healthy counter start', async () => {
    const { restricted } = await withPolicy(
      "name = current_setting('app.tenant')",
      ROW,
      'CREATE SEQUENCE item_seq START 120 INCREMENT 50',
    );
    const { ids, ds } = await restricted([Item], { onDrift: 'fail' });
    expect(await ids.status()).toMatchObject([{ state: 'ok', drift: 'unknown' }]);
    const saved = await ds.transaction(async (manager) => {
      await manager.query("SET LOCAL app.tenant = 'a'");
      return manager.save(Item, { name: 'a' });
    });
    expect(saved.id).toBe(71);
  });

  test.each([SequenceGenerator, TableGenerator])(
    'that hides rows gets no counter below them',
    async (Generator) => {
      const Hidden = item(Generator());
      const { restricted, open } = await withPolicy('false', ROW);
      const { message } = await refusedAtStart(
        restricted([Hidden], { schema: 'create' }),
        'Item.id',
        'row-level security',
      );
      const guard = message.split('\n').find((line) => line.startsWith('  '));
      await expect((await restricted([])).ds.query(guard)).rejects.toThrow('sees every row');
      expect(await (await open([Hidden])).ids.next(Hidden)).toBe(71);
    },
  );

  test('on an empty table hides nothing', async () => {
    const { restricted } = await withPolicy("name = current_setting('app.tenant')");
    expect(await (await restricted([Item], { schema: 'create' })).ids.next(Item)).toBe(1);
  });
});

on(postgres, 'a sequence', (db) => {
  test.each([1, 50])(
    'with CACHE 20 and size %i gives no id of an import, and keeps its order',
    async (allocationSize) => {
      const Cached = item(SequenceGenerator({ allocationSize }));
      const { place, open } = await byHand(
        db,
        TABLE,
        `CREATE SEQUENCE item_seq INCREMENT ${allocationSize} CACHE 20`,
      );
      const apps = [
        await open([Cached], { maxPrefetch: 0 }),
        await open([Cached], { maxPrefetch: 0 }),
      ];
      const drawn = [];
      for (const turn of range(0, 5))
        drawn.push((await apps[turn % 2].ids.nextMany(Cached, allocationSize)).at(-1));
      if (allocationSize === 1)
        expect(drawn).toEqual(drawn.toSorted((left, right) => left - right));
      const plain = await place.connect([], { poolSize: 1 });
      await plain.query("SELECT nextval('item_seq')");
      await place.sql('INSERT INTO item (id) VALUES (90000)');
      for (const { ids } of apps) await ids.resync();
      for (const { ids } of apps) expect(await ids.next(Cached)).toBeGreaterThan(90_000);
      expect(Number((await plain.query("SELECT nextval('item_seq')"))[0].nextval)).toBeGreaterThan(
        90_000,
      );
    },
  );

  test.each([
    ['ALL', 1],
    ['ALL', 50],
    ['USAGE, SELECT', 50],
  ])('is moved 20 million by a role with %s, at size %i', async (rights, allocationSize) => {
    const Sized = item(SequenceGenerator({ allocationSize }));
    const { place } = await byHand(
      db,
      TABLE,
      `CREATE SEQUENCE item_seq INCREMENT ${allocationSize}`,
      'INSERT INTO item (id) VALUES (20000000)',
    );
    const { ids } = await (
      await asRole(place, 'GRANT ALL ON item TO $role', `GRANT ${rights} ON item_seq TO $role`)
    )([Sized]);
    await ids.resync();
    expect(Math.ceil((await ids.next(Sized)) / 100)).toBe(200_001);
  });
});

on([postgres, mariadb], 'a sequence that is altered while we run', (db) => {
  test('goes on under a higher maximum, and stops when it cycles', async () => {
    const { place, open } = await byHand(
      db,
      TABLE,
      'CREATE SEQUENCE item_seq INCREMENT BY 50 MAXVALUE 101',
    );
    const { ids } = await open([Item], { maxPrefetch: 0 });
    await ids.nextMany(Item, 101);
    await place.sql('ALTER SEQUENCE item_seq MAXVALUE 100000');
    expect(await ids.nextMany(Item, 200)).toEqual(range(102, 301));
    await place.sql('ALTER SEQUENCE item_seq CYCLE');
    await failure(ids.nextMany(Item, 100), 'COUNTER_MISMATCH', 'NO CYCLE');
  });
});

on(postgres, 'a column', (db) => {
  test('that a trigger replaces is read back, for children too', async () => {
    @Entity()
    class Child {
      @PrimaryColumn() @GeneratedValue() id: number;
      @ManyToOne(() => Item, { cascade: true }) item: any;
    }
    const { open } = await byHand(
      db,
      TABLE,
      'CREATE TABLE child (id int PRIMARY KEY, "itemId" int NOT NULL REFERENCES item)',
      'CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.id := NEW.id + 1000; RETURN NEW; END $$',
      'CREATE TRIGGER own BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION own()',
    );
    const { manager, ids } = await open([Item, Child]);
    const children = [
      await manager.save(Child, { item: {} }),
      ...(await ids.insertAll(Child, [{ item: {} }])),
    ];
    expect(children.map((child) => child.item.id)).toEqual([1001, 1002]);
    expect((await manager.insert(Item, {})).identifiers).toEqual([{ id: 1003 }]);
  });

  test('that is GENERATED ALWAYS, and tables that are unlogged, are refused with the fix', async () => {
    const entities = [
      Item,
      item(TableGenerator(), undefined, 'other'),
      item(GaplessNumber(), undefined, 'third'),
      item(SnowflakeId(), { type: 'bigint' }, 'fourth'),
    ];
    const place = await db.fresh();
    await place.open(entities);
    await place.sql(
      'ALTER TABLE item ALTER id ADD GENERATED ALWAYS AS IDENTITY',
      ...['hibernate_sequences', 'idgen_series', 'idgen_workers'].map(
        (table) => `ALTER TABLE ${table} SET UNLOGGED`,
      ),
    );
    await refusedAtStart(
      place.open(entities, {}, { synchronize: false }),
      '4 problems',
      'SET GENERATED BY DEFAULT',
      /hibernate_sequences" SET LOGGED/,
      /idgen_series" SET LOGGED/,
      /idgen_workers" SET LOGGED/,
    );
  });
});

on([mysql, sqlite], 'a trigger on the key', (db) => {
  const trigger = (assignment: string) =>
    db === sqlite
      ? `CREATE TRIGGER own AFTER INSERT ON item BEGIN UPDATE item SET id = ${assignment} WHERE id = NEW.id; END`
      : `CREATE TRIGGER own BEFORE INSERT ON item FOR EACH ROW SET NEW.id = ${assignment}`;

  test('is refused where it replaces the value, and named where it might', async () => {
    await refusedAtStart(
      (await byHand(db, TABLE, trigger('NEW.id + 1000'))).open([Item]),
      'Item.id: trigger or rule own replaces',
    );
    const { warnings, manager } = await (
      await byHand(db, TABLE, trigger('COALESCE(NEW.id, 9)'))
    ).open([Item]);
    expect([warnings, (await manager.save(new Item())).id]).toEqual([
      [expect.stringContaining('own may replace')],
      1,
    ]);
  });
});

on(SERVERS, 'a column that is narrower than its mapping', (db) => {
  test('is named, sets the limit, and never holds a cut value', async () => {
    const Wide = item(SequenceGenerator({ initialValue: 32_767 }));
    const { open } = await byHand(
      db,
      'CREATE TABLE item (id smallint PRIMARY KEY, name varchar(255))',
    );
    const { ids, ds, warnings } = await open([Wide], {}, { poolSize: 1 });
    if (db !== postgres) await ds.query("SET sql_mode = ''");
    expect(warnings[0]).toMatch(/Item.id: its column is smallint.* holds less/);
    expect((await ids.status())[0].limit).toBe('32767');
    await ids.next(Wide);
    await expect(ds.manager.save(times(2, () => new Wide()))).rejects.toThrow(
      /out of range|ends at 32767/,
    );
    expect(await ds.manager.count(Wide)).toBe(0);
  });

  test('gets a time that it can hold', async () => {
    @Entity()
    class Event {
      @PrimaryColumn() id: number;
      @Column({ precision: 3 }) @CreationTimestamp() at: Date;
    }
    const { manager } = await (
      await byHand(
        db,
        `CREATE TABLE event (id int PRIMARY KEY, at ${db === postgres ? 'timestamp(0)' : 'datetime'})`,
      )
    ).open([Event]);
    expect([await manager.save(Event, { id: 1 })]).toEqual(await manager.find(Event));
  });
});

on([mariadb, mysql], 'an engine without transactions', (db) => {
  test('is refused where it would repeat a value, and named elsewhere', async () => {
    const entities = [item(TableGenerator()), item(GaplessNumber(), undefined, 'bill')];
    const place = await db.fresh();
    await place.open(entities);
    const reopen = () => place.open(entities, {}, { synchronize: false });
    await place.sql(
      'ALTER TABLE hibernate_sequences MODIFY sequence_name varchar(50), ENGINE=MyISAM',
    );
    expect((await reopen()).warnings).toEqual([
      expect.stringMatching(/hibernate_sequences uses MyISAM.*ENGINE=InnoDB/),
    ]);
    await place.sql(
      'ALTER TABLE hibernate_sequences ENGINE=MEMORY',
      'ALTER TABLE idgen_series ENGINE=MyISAM',
      'ALTER TABLE bill ENGINE=MyISAM',
    );
    await refusedAtStart(
      reopen(),
      '3 problems',
      'hibernate_sequences uses MEMORY',
      'idgen_series uses MyISAM',
      'bill uses MyISAM',
    );
  });
});
