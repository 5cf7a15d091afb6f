import { GaplessNumber, GeneratedValue, IdGeneratorService } from 'nestjs-idgen';
import { IdGenTestingModule } from 'nestjs-idgen/testing';
import {
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  QueryFailedError,
  TableInheritance,
  Unique,
} from 'typeorm';
import { ALL, byHand, on, postgres, SERVERS } from '../support/databases.js';
import { ascending, failure, range, times } from '../support/helpers.js';
import { untilBlocked } from '../support/locks.js';
import { start } from '../support/nest.js';

function invoices(options: object = {}, second?: object) {
  @Entity('invoice')
  @Unique(['firm', 'number'])
  class Invoice {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column({ default: 'a' }) firm: string;
    @Column({ type: 'date', default: '2026-03-01' }) day: string;
    @Column({ default: 'posted' }) status: string;
    @Column({ nullable: true })
    @GaplessNumber({
      name: 'invoice_no',
      format: '{yyyy}-{seq}',
      scope: 'firm',
      date: 'day',
      reset: 'year',
      ...options,
    })
    number: string;
    @Column({ nullable: true }) entry: number;
  }
  if (second) GaplessNumber(second)(Invoice.prototype, 'entry');
  return Invoice;
}
const when = (invoice) => invoice.status === 'posted';
const numbersOf = (rows) => rows.map(({ number }) => number);

on(ALL, 'a typed number', (db) => {
  const Invoice = invoices();

  test('moves its count, on every way in', async () => {
    const { manager, ids } = await db.open([Invoice]);
    const next = async () => (await manager.save(new Invoice())).number;
    await next();
    await manager.insert(Invoice, { number: '2026-2' });
    expect(await next()).toBe('2026-3');
    await manager.save(Invoice, [{ number: '2026-4' }, { number: '2025-9' }, { number: 'old' }], {
      transaction: false,
    });
    const batch = await ids.insertAll(Invoice, [
      {},
      {},
      { number: '2026-6' },
      { day: '2025-01-01' },
    ]);
    expect(numbersOf(batch)).toEqual(['2026-5', '2026-7', '2026-6', '2025-10']);
    await manager.update(Invoice, 1, { number: () => "'2026-20'" });
    expect(await next()).toBe('2026-21');
  });

  test('that came by plain SQL fails one write, and the retry works', async () => {
    const { manager, ds } = await db.open([Invoice]);
    for (let count = 0; count < 2; count++) await manager.save(new Invoice());
    await ds.query(db.ported("INSERT INTO invoice (id, number) VALUES (900, '2026-3')"));
    const invoice = new Invoice();
    await expect(manager.save(invoice)).rejects.toBeInstanceOf(QueryFailedError);
    expect((await manager.save(invoice)).number).toBe('2026-4');
  });

  test('is not erased by a stale object', async () => {
    const { manager } = await db.open([Invoice]);
    await manager.save(new Invoice());
    await manager.save(Invoice, { id: 1, number: null, entry: 1 });
    await manager.update(Invoice, 1, { number: '' });
    await failure(
      manager.update(Invoice, 1, { number: () => 'NULL' }),
      'UNSUPPORTED_WRITE',
      'erase',
    );
    expect(numbersOf(await manager.find(Invoice))).toEqual(['2026-1']);
  });
});

on(ALL, 'when', (db) => {
  test("sees a default that only the table has, and a related row's columns", async () => {
    @Entity()
    class Client {
      @PrimaryColumn() id: number;
      @Column() standing: string;
    }
    @Entity()
    class Sale {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column({ nullable: true }) status: string;
      @ManyToOne(() => Client) client: any;
      @Column({ nullable: true })
      @GaplessNumber({ when: (sale: any) => when(sale) && sale.client?.standing === 'good' })
      number: number;
    }
    const { open } = await byHand(
      db,
      'CREATE TABLE client (id int PRIMARY KEY, standing varchar(255))',
      "INSERT INTO client VALUES (1, 'good'), (2, 'bad')",
      `CREATE TABLE sale (id int PRIMARY KEY, status varchar(255) DEFAULT 'posted', "clientId" int, number int)`,
    );
    const { manager } = await open([Client, Sale]);
    // TypeORM sends NULL for a missing value on SQLite.
    const status = db.isServer ? undefined : 'posted';
    const sales = await manager.save(Sale, [
      { status, client: { id: 1 } },
      { status, client: { id: 2 } },
    ] as any[]);
    expect([
      numbersOf(sales),
      numbersOf(await manager.find(Sale, { order: { id: 'ASC' } })),
    ]).toEqual(times(2, () => [1, null]));
  });

  test('refuses a row that holds only before it is stored', async () => {
    const Invoice = invoices({ when: (invoice) => invoice.entry === '7' });
    const { manager } = await db.open([Invoice]);
    await failure(
      manager.save(Invoice, { entry: '7' as any }),
      'UNSUPPORTED_WRITE',
      'as the database stored it',
    );
    expect(await manager.count(Invoice)).toBe(0);
  });
});

on(SERVERS, 'document numbers', (db) => {
  test('take one lock order, for two columns, postings, inserts and chunks', async () => {
    const Invoice = invoices({ when }, { scope: 'firm', when });
    const { manager } = await db.open([Invoice]);
    const firmOf = (index) => 'ab'[index % 2];
    const drafts = await manager.save(
      Invoice,
      times(24, (index) => ({ firm: firmOf(index), status: 'draft' })),
    );
    await Promise.all(
      drafts.map(({ id }: any, index) =>
        manager.save(Invoice, [{ id, status: 'posted' }, { firm: firmOf(index + 1) }], {
          chunk: index % 3,
        }),
      ),
    );
    expect(
      ascending((await manager.findBy(Invoice, { firm: 'a' })).map(({ entry }) => entry)),
    ).toEqual(range(1, 24));
  });

  test('take few statements for 400 new scopes, twice in one transaction', async () => {
    const Invoice = invoices();
    const { ds } = await db.open([Invoice], { timeoutMs: 5000 });
    const statements = [];
    ds.subscribers.push({ beforeQuery: ({ query }) => void statements.push(query) });
    const saved = await ds.transaction(async (manager) => [
      ...(await manager.save(
        Invoice,
        times(400, (index) => ({ firm: `f${index}` })),
      )),
      ...(await manager.save(
        Invoice,
        times(400, (index) => ({ firm: `g${index}` })),
      )),
    ]);
    // The previews make each new count in a statement of its own, as TypeORM does each row on Oracle.
    expect([
      new Set(numbersOf(saved)),
      statements.length < 30 + ({ mssql: 800, oracle: 1600 }[db.type] ?? 0),
    ]).toEqual([new Set(['2026-1']), true]);
  });

  test('are not set back to one that another transaction has supplied meanwhile', async () => {
    const Invoice = invoices();
    const { manager, ids, place } = await db.open([Invoice]);
    const options = { property: 'number', entity: new Invoice() } as const;
    await ids.setNext(Invoice, 10, options);
    const lowering = manager.transaction(async (inside) => {
      await inside.count(Invoice);
      await manager.save(Invoice, { number: '2026-5' });
      await ids.setNext(Invoice, 5, { ...options, manager: inside });
    });
    await failure(lowering, 'INVALID_ARGUMENT', 'never goes back');
    let waiting;
    await ids.setNext(Invoice, 10, { ...options, entity: { firm: 'b' } });
    await manager.transaction(async (inside) => {
      await inside.save(Invoice, { firm: 'b', number: '2026-5' });
      waiting = failure(
        ids.setNext(Invoice, 5, { ...options, entity: { firm: 'b' } }),
        'INVALID_ARGUMENT',
      );
      await untilBlocked(place);
    });
    await waiting;
  });

  test('are not stored outside the open transaction that assigned them', async () => {
    const Invoice = invoices();
    const { manager, ids } = await db.open([Invoice]);
    const invoice = new Invoice();
    await manager.transaction(async (inside) => {
      await ids.assign(invoice, { manager: inside });
      await failure(manager.save(invoice), 'UNSUPPORTED_WRITE', 'outside that transaction');
    });
    expect((await manager.save(invoice)).number).toBe('2026-1');
  });

  test('lock no count for a chunked save that only edits numbered rows', async () => {
    const Invoice = invoices();
    const { ds, manager } = await db.open([Invoice]);
    const saved = await manager.save([new Invoice(), new Invoice()]);
    const statements = [];
    ds.subscribers.push({ beforeQuery: ({ query }) => void statements.push(query) });
    await manager.save(
      saved.map((invoice) => Object.assign(invoice, { entry: 1 })),
      { chunk: 1 },
    );
    expect(await manager.countBy(Invoice, { entry: 1 })).toBe(2);
    expect(statements.filter((sql) => sql.includes('idgen_series'))).toEqual([]);
  });

  test('can be peeked at while a transaction holds their count', async () => {
    const Invoice = invoices();
    const { ds, ids } = await db.open([Invoice]);
    await ds.transaction(async (manager) => {
      await manager.save(new Invoice());
      expect([await ids.peek(Invoice), await ids.peek(Invoice, { manager })]).toEqual([
        '2026-1',
        '2026-2',
      ]);
    });
  });
});

on(postgres, "a day's first number", (db) => {
  test('reads a handful of 50,000 older rows', async () => {
    const Invoice = invoices({ format: 'I-{yyyy}{MM}{dd}-{seq}', reset: 'day', scope: undefined });
    const { ds } = await db.open([Invoice]);
    await ds.query(
      "INSERT INTO invoice (id, number) SELECT -n, 'I-' || to_char(date '2025-01-01' + n / 200, 'YYYYMMDD') || '-' || n % 200 FROM generate_series(1, 50000) n; CREATE INDEX ON invoice (number); ANALYZE invoice",
    );
    await ds.transaction(async (manager) => {
      const rowsRead = async () =>
        Number(
          (
            await manager.query(
              "SELECT seq_tup_read + idx_tup_fetch AS n FROM pg_stat_xact_user_tables WHERE relname = 'invoice'",
            )
          )[0].n,
        );
      const before = await rowsRead();
      expect((await manager.save(new Invoice())).number).toBe('I-20260301-1');
      expect((await rowsRead()) - before).toBeLessThan(20);
    });
  });
});

on(ALL, 'setNext', (db) => {
  test('starts a series, shows as a jump later, and never goes back', async () => {
    const Invoice = invoices();
    const { ids, manager } = await db.open([Invoice]);
    const options = { property: 'number', entity: { firm: 'a', day: '2026-05-05' } } as const;
    for (const number of [4800, 480]) await ids.setNext(Invoice, number, options);
    expect([
      await ids.peek(Invoice, options),
      await ids.peek('invoice_no', { entity: { firm: 'b' } }),
    ]).toEqual(['2026-480', '2026-1']);
    expect([(await manager.save(new Invoice())).number, (await ids.audit(Invoice)).ok]).toEqual([
      '2026-480',
      true,
    ]);
    for (const number of [480, 3, -1, 1.5])
      await failure(ids.setNext(Invoice, number, options), 'INVALID_ARGUMENT');
    await ids.setNext(Invoice, 500, options);
    await manager.save(new Invoice());
    expect((await ids.audit(Invoice)).series).toMatchObject([
      { first: 480, last: 500, missing: [{ from: 481, to: 499 }] },
    ]);
    await failure(ids.peek(Invoice, { property: 'id' }), 'INVALID_ARGUMENT', 'no gapless number');
  });
});

test('the testing module peeks and sets', async () => {
  const Invoice = invoices();
  const ids = (await start([IdGenTestingModule.forRoot()])).get(IdGeneratorService);
  const options = { property: 'number', entity: { firm: 'a', day: '2026-05-05' } } as const;
  await ids.setNext(Invoice, 480, options);
  expect([await ids.peek(Invoice, options), await ids.next(Invoice, options)]).toEqual([
    '2026-480',
    '2026-480',
  ]);
  await failure(ids.setNext(Invoice, 480, options), 'INVALID_ARGUMENT');
});

on(ALL, 'a format function', (db) => {
  test("is asked once for each series, gives each firm its own, and may change a year's padding", async () => {
    const asked = [];
    const Invoice = invoices({
      async format({ scope, period, manager }) {
        await manager.query('SELECT 1');
        asked.push(`${scope} ${period}`);
        return scope === 'bad'
          ? '{seq}'
          : `${scope === 'a' ? 'A/' : 'INV-'}{yyyy}-{seq:${period === '2025' ? 2 : 4}}`;
      },
    });
    const { manager, ids, ds } = await db.open([Invoice]);
    asked.length = 0;
    const rows = await manager.save(Invoice, [{}, {}, { firm: 'b' }, { day: '2025-01-01' }]);
    expect([numbersOf(rows), asked]).toEqual([
      ['A/2026-0001', 'A/2026-0002', 'INV-2026-0001', 'A/2025-01'],
      ['a 2026', 'b 2026', 'a 2025'],
    ]);
    await ds.query(
      db.ported(
        "INSERT INTO invoice (id, firm, day, number) VALUES (900, 'c', '2025-01-01', 'INV-2025-01')",
      ),
    );
    expect(await ids.audit(Invoice)).toMatchObject({
      ok: true,
      series: times(4, () => ({ first: 1 })),
    });
    await failure(manager.save(Invoice, { firm: 'bad' }), 'GENERATOR_FAILED', 'Add {yyyy}');
  });
});

on(ALL, 'the audit', (db) => {
  test('finds rows without their number and with another date, in one year alone', async () => {
    const Invoice = invoices({ when });
    const { manager, ids, ds } = await db.open([Invoice]);
    await manager.save(Invoice, [
      {},
      {},
      { status: 'draft' },
      { day: '2025-01-01' },
      { firm: 'b' },
    ]);
    await manager.update(Invoice, 2, { day: '2027-01-01' });
    await ds.query(db.ported("INSERT INTO invoice (id, number) VALUES (900, NULL), (901, 'old')"));
    expect(await ids.audit(Invoice, { period: '2026' })).toMatchObject({
      ok: false,
      unnumbered: [{ id: 900 }],
      misdated: [{ scope: 'a', period: '2026', number: '2026-2' }],
      malformed: ['old'],
    });
    for (const only of [{ period: '2025' }, { scope: 'b' }])
      expect(await ids.audit(Invoice, only)).toMatchObject({ ok: true, series: [only] });
    await failure(ids.audit(Invoice, { period: '2026-03' }), 'INVALID_ARGUMENT');
  });

  test('finds a text that two scopes print, of which start-up warns', async () => {
    const Invoice = invoices({ format: '{scope}{seq}', reset: 'never' });
    const { manager, ids, warnings } = await db.open([Invoice]);
    await manager.save(Invoice, [...times(11, () => ({ firm: '1' })), { firm: '11' }]);
    expect([warnings, (await ids.audit(Invoice)).clashes]).toEqual([
      [expect.stringContaining('separator')],
      ['111'],
    ]);
  });
});

on(ALL, 'writes that do not name the number', (db) => {
  test('through a base entity keep the rules of its subclass', async () => {
    @Entity('document')
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Document {
      @PrimaryColumn() id: number;
      @Column({ default: 'draft' }) status: string;
    }
    @ChildEntity()
    class Bill extends Document {
      @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
    }
    @ChildEntity()
    class Memo extends Document {}
    const { manager } = await db.open([Document, Bill, Memo]);
    await manager.save(Bill, [{ id: 1 }, { id: 2 }, { id: 3 }, { id: 5 }]);
    await manager.save(Memo, { id: 4 });
    await failure(
      manager.upsert(Document, { id: 1, status: 'posted' }, ['id']),
      'UNSUPPORTED_WRITE',
    );
    await manager.update(Document, 4, { status: 'posted' });
    await manager.save(Document, { id: 1, status: 'posted' });
    await manager.update(Document, 1, { number: null });
    await manager.save(Document, { id: 1, number: null });
    await manager.update(Document, 2, { status: 'posted', number: 2 });
    await manager.save(Bill, { id: 3, status: 'posted' });
    await manager.update(Document, 5, { status: 'posted' });
    expect(numbersOf(await manager.find(Bill, { order: { id: 'ASC' } }))).toEqual([1, 2, 3, 4]);
  });

  test('number or move a stored row that insertAll links to a new one', async () => {
    @Entity()
    class Owner {
      @PrimaryColumn() @GeneratedValue() id: number;
      @OneToMany('Bill', 'owner') bills: any[];
    }
    @Entity()
    class Bill {
      @PrimaryColumn() @GeneratedValue() id: number;
      @ManyToOne(() => Owner, 'bills') owner: any;
      @Column({ nullable: true })
      @GaplessNumber({ scope: 'owner', when: (bill: Bill) => !!bill.owner })
      number: number;
    }
    const { manager, ids } = await db.open([Owner, Bill]);
    const draft = await manager.save(new Bill());
    const link = ({ id }) => ids.insertAll(Owner, [{ bills: [{ id }] }]);
    const [first] = await link(draft);
    expect(await manager.findBy(Bill, { owner: { id: first.id } })).toEqual([
      { id: draft.id, number: 1 },
    ]);
    const posted = await manager.save(Bill, { owner: await manager.save(new Owner()) });
    const [owner] = await link(posted);
    await manager.save(Bill, { owner: { id: owner.id } });
    expect(
      numbersOf(
        await manager.find(Bill, { where: { owner: { id: owner.id } }, order: { id: 'ASC' } }),
      ),
    ).toEqual([1, 2]);
  });

  test('number a row that a restore posts', async () => {
    @Entity('bill')
    class Bill {
      @PrimaryColumn() id: number;
      @DeleteDateColumn() deletedAt: Date;
      @Column({ nullable: true })
      @GaplessNumber({ when: (bill: Bill) => !bill.deletedAt })
      number: number;
    }
    const { manager } = await db.open([Bill]);
    const [posted, deleted] = await manager.save(Bill, [
      { id: 1 },
      { id: 2, deletedAt: new Date() },
      { id: 3, deletedAt: new Date() },
    ]);
    await manager.restore(Bill, 3);
    await manager.recover(Bill, deleted);
    await manager.softRemove(Bill, posted);
    expect(posted.deletedAt).toBeInstanceOf(Date);
    await manager.recover(Bill, posted);
    expect(await manager.find(Bill, { order: { id: 'ASC' } })).toEqual([
      { id: 1, deletedAt: null, number: 1 },
      { id: 2, deletedAt: null, number: 3 },
      { id: 3, deletedAt: null, number: 2 },
    ]);
  });

  test('are refused where a key with a dot would erase an embedded number', async () => {
    class Head {
      @Column({ nullable: true }) @GaplessNumber() number: number;
    }
    @Entity('bill')
    class Bill {
      @PrimaryColumn() id: number;
      @Column(() => Head) head: Head;
    }
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, { id: 1, head: {} });
    await failure(manager.update(Bill, 1, { 'head.number': 5 }), 'UNSUPPORTED_WRITE', 'dot');
    expect(await manager.find(Bill)).toEqual([{ id: 1, head: { number: 1 } }]);
  });

  test('are refused where the INSERT leaves the scope out', async () => {
    const Invoice = invoices();
    const { manager } = await db.open([Invoice]);
    const insert = (firm) =>
      manager.transaction((inside) =>
        inside
          .createQueryBuilder()
          .insert()
          .into(Invoice, ['status'])
          .values({ status: 'posted', firm })
          .execute(),
      );
    await failure(insert('z'), 'UNSUPPORTED_WRITE', 'firm');
    await insert('a');
    expect(numbersOf(await manager.find(Invoice))).toEqual(['2026-1']);
  });

  test('move the count past what INSERT … SELECT has stored', async () => {
    const Invoice = invoices();
    const { manager } = await db.open([Invoice]);
    await manager.save(new Invoice());
    const builder = manager.createQueryBuilder().insert().into(Invoice, ['id', 'number']);
    await builder
      .valuesFromSelect((query) =>
        query.select('900', 'id').addSelect("'2026-40'", 'number').from(Invoice, 'old'),
      )
      .execute();
    expect((await manager.save(new Invoice())).number).toBe('2026-41');
  });

  test('are refused where INSERT … SELECT gives a posted row no number', async () => {
    const Invoice = invoices({ when });
    const { manager, ds } = await db.open([Invoice]);
    await ds.query(db.ported("INSERT INTO invoice (id, status) VALUES (800, 'posted')"));
    const copy = (status, through = manager) =>
      through
        .createQueryBuilder()
        .insert()
        .into(Invoice, ['id', 'status', 'number'])
        .valuesFromSelect((query) =>
          query
            .select('900', 'id')
            .addSelect(`'${status}'`, 'status')
            .addSelect("NULLIF(old.number, '')", 'number')
            .from(Invoice, 'old'),
        )
        .execute();
    // On SQLite's one connection, only the caller's transaction can undo the INSERT.
    const refused = db.isServer
      ? copy('posted')
      : manager.transaction((inside) => copy('posted', inside));
    await failure(refused, 'UNSUPPORTED_WRITE', 'no draft');
    await copy('draft');
    expect(await manager.find(Invoice, { order: { id: 'ASC' } })).toMatchObject([
      { id: 800 },
      { id: 900, status: 'draft' },
    ]);
  });

  test.each([
    [{ status: 'draft' }, 'when no longer holds'],
    [{ firm: 'b' }, 'another scope'],
    [{ day: '2027-01-01' }, 'another period'],
  ])('are refused after assign and then %j', async (change, reason) => {
    const Invoice = invoices({ when });
    const { manager, ids } = await db.open([Invoice]);
    const { id } = await manager.save(Invoice, { status: 'draft' });
    const post = (invoice, later, isUpdate = false) =>
      manager.transaction(async (inside) => {
        await ids.assign(Object.assign(invoice, { status: 'posted' }), { manager: inside });
        Object.assign(invoice, later);
        return isUpdate
          ? inside.update(Invoice, id, invoice).then(() => invoice)
          : inside.save(invoice);
      });
    for (const invoice of [new Invoice(), await manager.findOneBy(Invoice, { id })])
      await failure(post(invoice, change), 'UNSUPPORTED_WRITE', reason);
    const load = () => manager.findOneBy(Invoice, { id });
    await failure(post(await load(), change, true), 'UNSUPPORTED_WRITE', reason);
    const posted = await post(await load(), { day: '2026-12-31' });
    // Once its row has the number, it may change like any other.
    await manager.save([
      Object.assign(posted, change),
      manager.create(Invoice, { status: 'draft' }),
    ]);
    expect(await load()).toMatchObject({ ...change, number: '2026-1' });
  });

  test.each([[{ firm: 'b' }], [{ day: '2027-01-01' }], [{ number: '2026-7' }]])(
    'are refused where one object posts a row, and another has %j',
    async (change) => {
      const Invoice = invoices({ when });
      const { manager } = await db.open([Invoice]);
      const { id } = await manager.save(Invoice, { status: 'draft' });
      const both = (other) => [
        { id, status: 'posted' },
        { id, ...other },
      ];
      for (const chunk of [undefined, 1])
        await failure(
          manager.save(Invoice, both(change), { chunk }),
          'UNSUPPORTED_WRITE',
          'one object',
        );
      await manager.save(Invoice, both({ entry: 1 }));
      expect(await manager.find(Invoice)).toMatchObject([{ number: '2026-1', entry: 1 }]);
    },
  );

  test('take one number for two calls of assign, and never replace a stored one with it', async () => {
    const Invoice = invoices({ when });
    const { manager, ids } = await db.open([Invoice]);
    const fresh = new Invoice();
    await manager.transaction(async (inside) => {
      await Promise.all(times(2, () => ids.assign(fresh, { manager: inside })));
      await inside.save(fresh);
    });
    expect(fresh.number).toBe('2026-1');
    const { id } = await manager.save(Invoice, { status: 'draft' });
    const early = Object.assign(await manager.findOneBy(Invoice, { id }), { status: 'posted' });
    await manager.transaction((inside) => ids.assign(early, { manager: inside }));
    await manager.save(Invoice, { id, status: 'posted' });
    await failure(manager.save(early), 'UNSUPPORTED_WRITE', 'another number');
  });

  test("leave free the numbers that a save's later chunks supply", async () => {
    const Invoice = invoices();
    const { manager } = await db.open([Invoice]);
    const rows = [{}, {}, {}, { number: '2026-1' }, { number: '2026-3' }, {}];
    const saved = numbersOf(await manager.save(Invoice, rows, { chunk: 1 }));
    expect(saved.sort()).toEqual(times(6, (index) => `2026-${index + 1}`));
    const { id } = await manager.findOneBy(Invoice, { number: '2026-1' });
    const moved = await manager.save(Invoice, [{ firm: 'b' }, { id, firm: 'b' }], { chunk: 1 });
    expect(numbersOf(moved)).toEqual(['2026-2', '2026-1']);
  });

  test('are refused where one object stands for two rows', async () => {
    const Invoice = invoices();
    const { manager, ids } = await db.open([Invoice]);
    const twice = () => new Array(2).fill(new Invoice());
    await failure(manager.save(twice()), 'UNSUPPORTED_WRITE', 'twice');
    await failure(manager.save(twice(), { chunk: 1 }), 'UNSUPPORTED_WRITE', 'twice');
    const assigned = manager.transaction(async (inside) => {
      const invoice = await ids.assign(new Invoice(), { manager: inside });
      await ids.insertAll(Invoice, [invoice, invoice], { manager: inside });
    });
    await failure(assigned, 'UNSUPPORTED_WRITE', 'twice');
    await ids.insertAll(Invoice, [new Invoice()]);
    expect(numbersOf(await manager.find(Invoice))).toEqual(['2026-1']);
  });

  test("take a column's default for no number", async () => {
    @Entity('bill')
    class Bill {
      @PrimaryColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column({ nullable: true, default: 'TBD' })
      @GaplessNumber({ format: 'N-{seq}', when })
      number: string;
    }
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    await manager.update(Bill, 3, { status: 'posted' });
    await manager.save(Bill, { id: 1, status: 'posted' });
    await manager.save(Bill, { id: 2, status: 'checked', number: 'TBD' });
    expect(numbersOf(await manager.find(Bill, { order: { id: 'ASC' } }))).toEqual([
      'N-2',
      'TBD',
      'N-1',
    ]);
  });

  test('move the count of the scope that a row is taken to', async () => {
    const Invoice = invoices();
    const { manager } = await db.open([Invoice]);
    const rows = await manager.save(
      Invoice,
      [...'aaaabcd'].map((firm) => ({ firm })),
    );
    await manager.save(Invoice, { id: rows[1].id, firm: 'b' });
    await manager.update(Invoice, rows[2].id, { firm: 'c' });
    await manager.save(Invoice, { ...rows[3], firm: 'd' });
    expect(
      numbersOf(
        await manager.save(
          Invoice,
          [...'bcd'].map((firm) => ({ firm })),
        ),
      ),
    ).toEqual(['2026-3', '2026-4', '2026-5']);
  });
});
