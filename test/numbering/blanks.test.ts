import { GaplessNumber } from 'nestjs-idgen';
import { AfterLoad, Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';

const DATABASES = [postgres, mariadb, mysql, sqlite];
const when = (row) => row.status === 'posted';
const posted = { status: 'posted' };
const numbersIn = async ({ place }) =>
  (await place.sql('SELECT number FROM bill ORDER BY id')).map(
    ({ number }) => number && String(number).trimEnd(),
  );

on(DATABASES, 'what a draft stores in place of a number', (db) => {
  test.each([
    ['bigint DEFAULT 0', { type: 'bigint', default: 0 }],
    ['int DEFAULT 0', { type: 'int', default: () => '0' }],
    ['int DEFAULT 0', { type: 'int', default: '0' }],
    ['int DEFAULT -1', { type: 'int' }],
    ["varchar(9) DEFAULT 'DRAFT'", { type: 'varchar', default: () => "'DRAFT'" }],
    ["varchar(9) DEFAULT 'it''s new'", { type: 'varchar' }],
    ["char(8) DEFAULT 'DRAFT'", { type: db.isServer ? 'char' : 'character', length: 8 }],
    ["char(8) DEFAULT ''", { type: db.isServer ? 'char' : 'character', length: 8 }],
  ])('is no number in %s, mapped as %j', async (sql, mapping: any) => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @Column({ nullable: true, ...mapping }) @GaplessNumber({ when }) number: any;
    }
    const place = await db.fresh();
    await place.sql(
      `CREATE TABLE bill (id int PRIMARY KEY, status varchar(9) NOT NULL, number ${sql})`,
      "INSERT INTO bill (id, status) VALUES (1, 'draft'), (2, 'draft'), (3, 'draft'), (5, 'draft')",
    );
    const app = await place.open([Bill], { schema: 'create' }, { synchronize: false });
    const { manager, ids } = app;
    const [first, stale] = await manager.find(Bill, { order: { id: 'ASC' } });
    await manager.save(Object.assign(first, posted));
    await manager.save(Bill, { id: 2, ...posted });
    await manager.save(Object.assign(stale, posted));
    await manager.save(Bill, { id: 4, ...posted });
    await manager.update(Bill, 5, posted);
    const [one, two, , three, four] = await numbersIn(app);
    expect([one, two, three, four]).toEqual(['1', '2', '3', '4']);
    expect(await ids.audit(Bill)).toMatchObject({ ok: true, malformed: [] });
    await place.sql("UPDATE bill SET status = 'posted'");
    expect(await ids.audit(Bill)).toMatchObject({ unnumbered: [{ id: 3 }] });
  });

  test('is not a label that @AfterLoad shows', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @Column({ nullable: true }) @GaplessNumber({ format: 'B-{seq}', when }) number: string;
      @AfterLoad() label() {
        this.number ??= `draft ${this.id}`;
      }
    }
    const app = await db.open([Bill]);
    const { manager } = app;
    await manager.save(Bill, { id: 1, status: 'draft' });
    const bill = await manager.findOneByOrFail(Bill, { id: 1 });
    await manager.save(Object.assign(bill, { status: 'checked' }));
    expect([bill.number, ...(await numbersIn(app))]).toEqual(['draft 1', null]);
    await manager.save(Object.assign(bill, posted));
    expect([bill.number, ...(await numbersIn(app))]).toEqual(['B-1', 'B-1']);
  });
});

on(DATABASES, 'a when that reads', (db) => {
  class Arrow {
    @Column() status: string;
    isPosted = () => this.status === 'posted';
  }
  class Accessor {
    private held: string;
    @Column() get status(): string {
      return this.held;
    }
    set status(value) {
      this.held = value;
    }
    isPosted() {
      return this.held === 'posted';
    }
  }
  class Private {
    #held = 'draft';
    @Column() get status(): string {
      return this.#held;
    }
    set status(value) {
      this.#held = value;
    }
    isPosted() {
      return this.#held === 'posted';
    }
  }
  const BASES: [string, any][] = [
    ['an arrow function', Arrow],
    ['the field behind an accessor', Accessor],
    ['a private field', Private],
  ];

  test.each(BASES)('%s sees what is written', async (_, Base) => {
    @Entity()
    class Bill extends Base {
      @PrimaryColumn() id: number;
      @Column({ nullable: true })
      @GaplessNumber({ when: (bill: any) => bill.isPosted() })
      number: number;
    }
    const app = await db.open([Bill]);
    const { manager, ids, place } = app;
    const [draft] = await manager.save(
      [1, 2, 3, 6].map((id) => manager.create(Bill, { id, status: 'draft' })),
    );
    await manager.save(Object.assign(draft, posted));
    await manager.save(Bill, { id: 2, ...posted });
    await manager.save(Bill, { id: 4, ...posted });
    await manager.save(manager.create(Bill, { id: 5, ...posted }));
    await manager.update(Bill, 6, posted);
    expect(await numbersIn(app)).toEqual(['1', '2', null, '3', '4', '5']);
    await place.sql("UPDATE bill SET status = 'posted'");
    expect(await ids.audit(Bill)).toMatchObject({ unnumbered: [{ id: 3 }] });
  });

  test.each(BASES)('%s of an embedded object in a related row loads that row', async (_, Base) => {
    @Entity()
    class Batch extends Base {
      @PrimaryColumn() id: number;
      @Column(() => Base) audit: any;
    }
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @ManyToOne(() => Batch) batch: any;
      @Column({ nullable: true })
      @GaplessNumber({ when: ({ batch }: any) => batch.audit.isPosted() || batch.isPosted() })
      number: number;
    }
    const app = await db.open([Batch, Bill]);
    const draft = { status: 'draft' };
    await app.manager.insert(Batch, [
      { id: 1, ...draft, audit: draft },
      { id: 2, ...draft, audit: posted },
      { id: 3, ...posted, audit: draft },
    ] as any);
    await app.manager.save(
      Bill,
      [1, 2, 3].map((id) => ({ id, batch: { id } })),
    );
    expect(await numbersIn(app)).toEqual([null, '1', '2']);
  });
});

on(DATABASES, 'an update whose condition ends in a comment', (db) => {
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column() status: string;
    @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
  }

  test.each(['id = 1 -- the first\n', 'id = 1 -- the first'])(
    'runs, and posts: %j',
    async (where) => {
      const { manager } = await db.open([Bill]);
      await manager.save(
        Bill,
        [1, 2].map((id) => ({ id, status: 'draft' })),
      );
      const set = (status) =>
        manager.createQueryBuilder().update(Bill).set({ status }).where(where).execute();
      await set('checked');
      expect(await manager.findBy(Bill, { status: 'checked' })).toMatchObject([{ id: 1 }]);
      await set('posted');
      expect(await manager.find(Bill, { order: { id: 'ASC' } })).toEqual([
        { id: 1, status: 'posted', number: 1 },
        { id: 2, status: 'draft', number: null },
      ]);
    },
  );
});
