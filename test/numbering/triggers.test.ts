import { GaplessNumber } from 'nestjs-idgen';
import {
  Column,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
} from 'typeorm';
import { mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { failure } from '../support/helpers.js';

const when = (row) => row.status === 'posted';
const posted = { status: 'posted' };
const numbersIn = async ({ place }) =>
  (await place.sql('SELECT number FROM bill ORDER BY id')).map(({ number }) => number);

on([postgres, mariadb, mysql], 'a trigger', (db) => {
  /** `triggers` has, for INSERT or UPDATE, a condition and an assignment. */
  async function open(triggers: Record<string, string[]>, options: any = { when }) {
    @Entity()
    class Bill {
      @PrimaryGeneratedColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column({ default: 'acme' }) firm: string;
      @Column('date', { default: '2020-05-05' }) issued: string;
      @Column({ nullable: true }) note: string;
      @Column({ nullable: true }) @GaplessNumber({ format: 'B{seq}', ...options }) number: string;
    }
    const place = await db.fresh();
    await place.sql(
      `CREATE TABLE bill (id ${db === postgres ? 'serial' : 'int AUTO_INCREMENT'} PRIMARY KEY,
        status varchar(9) NOT NULL DEFAULT 'draft', firm varchar(9) NOT NULL DEFAULT 'acme',
        issued date NOT NULL DEFAULT '2020-05-05', note varchar(9), number varchar(20))`,
      ...Object.entries(triggers).flatMap(([event, [condition, assignment]]) => {
        const head = `CREATE TRIGGER on_${event} BEFORE ${event} ON bill FOR EACH ROW`;
        return db === postgres
          ? [
              `CREATE FUNCTION on_${event}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF ${condition} THEN ${assignment}; END IF; RETURN NEW; END $$`,
              `${head} EXECUTE PROCEDURE on_${event}()`,
            ]
          : [`${head} IF ${condition} THEN SET ${assignment}; END IF`];
      }),
    );
    return { Bill, ...(await place.open([Bill], { schema: 'create' }, { synchronize: false })) };
  }
  const POSTS = { INSERT: ["NEW.note = 'post'", "NEW.status = 'posted'"] };
  const FREEZES = { UPDATE: ["OLD.status = 'posted'", 'NEW.number = OLD.number'] };

  test.each([undefined, when])('that changes the scope repeats no number: %p', async (posts) => {
    const app = await open(
      { INSERT: ['true', 'NEW.firm = lower(NEW.firm)'] },
      { scope: 'firm', when: posts },
    );
    const post = (firm) => app.manager.save(app.Bill, { firm, ...posted });
    await post('ACME');
    await post('ACME');
    await post('acme');
    await failure(post('ACME'), 'UNSUPPORTED_WRITE', 'give the scope as it is stored');
    expect(await numbersIn(app)).toEqual(['B1', 'B2', 'B3']);
  });

  test('that changes the scope repeats no number of an old row', async () => {
    const app = await open({ INSERT: ['true', 'NEW.firm = trim(NEW.firm)'] }, { scope: 'firm' });
    await app.place.sql("INSERT INTO bill (number) VALUES ('B1')");
    await failure(app.manager.save(app.Bill, { firm: ' acme' }), 'UNSUPPORTED_WRITE', '"acme"');
    expect(await numbersIn(app)).toEqual(['B1']);
  });

  test('that numbers a row itself moves the count', async () => {
    const app = await open({ INSERT: ["NEW.note = 'x'", "NEW.number = 'B2'"] });
    for (const values of [{ ...posted }, { note: 'x' }, { ...posted }])
      await app.manager.save(app.Bill, values);
    expect(await numbersIn(app)).toEqual(['B1', 'B2', 'B3']);
  });

  test('that posts a row of insertAll numbers its object too', async () => {
    const app = await open(POSTS);
    const rows: any[] = [{ note: 'post' }, {}];
    await app.ids.insertAll(app.Bill, rows);
    expect(rows.map(({ number }) => number ?? null)).toEqual(['B1', null]);
    expect(await numbersIn(app)).toEqual(['B1', null]);
  });

  test('that may post a row whose key stays unknown is refused, and no other', async () => {
    const { Bill, manager } = await open(POSTS);
    const insert = manager.createQueryBuilder().insert().into(Bill).updateEntity(false);
    await failure(manager.save(Bill, { note: 'post' }, { reload: false }), 'UNSUPPORTED_WRITE');
    await failure(insert.values({ note: 'post' }).execute(), 'UNSUPPORTED_WRITE', 'sets status');
    expect(await manager.count(Bill)).toBe(0);
    const other = await open({ INSERT: ['true', "NEW.note = 'seen'"] });
    await other.manager.save(other.Bill, [{ firm: 'a' }, { ...posted }], { reload: false });
    expect(await numbersIn(other)).toEqual([null, 'B1']);
  });

  test('that keeps a number out burns none', async () => {
    const app = await open({ ...POSTS, ...FREEZES });
    const { Bill, manager } = app;
    await app.place.sql("INSERT INTO bill (status) VALUES ('posted')");
    for (const values of [{ id: 1, note: 'x' }, { note: 'post' }])
      await failure(manager.save(Bill, values), 'UNSUPPORTED_WRITE', 'stored something else');
    await manager.save(Bill, { ...posted });
    expect(await numbersIn(app)).toEqual([null, 'B1']);
  });

  test('that rewrites a number is refused without a when too', async () => {
    const app = await open({ INSERT: ["NEW.note = 'x'", "NEW.number = 'B7'"] }, {});
    await failure(app.manager.save(app.Bill, { note: 'x' }), 'UNSUPPORTED_WRITE', 'given B1');
    expect(await numbersIn(app)).toEqual([]);
  });

  test('that dates a row in another period than its number is refused', async () => {
    const app = await open(
      { UPDATE: ["NEW.status = 'posted'", "NEW.issued = '2021-03-03'"] },
      { when, date: 'issued', reset: 'year', format: '{yyyy}-{seq}' },
    );
    const { Bill, manager } = app;
    const { id } = await manager.save(Bill, { note: 'x' });
    await failure(manager.save(Bill, { id, ...posted }), 'UNSUPPORTED_WRITE', 'a date in 2021');
    await manager.save(Bill, { id, issued: '2021-01-01', ...posted });
    expect(await numbersIn(app)).toEqual(['2021-1']);
  });
});

on([postgres], 'a trigger that skips a repeated INSERT', (db) => {
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column() request: string;
    @Column() @GaplessNumber() number: number;
  }

  test('burns no number', async () => {
    const place = await db.fresh();
    await place.sql(
      'CREATE TABLE bill (id int PRIMARY KEY, request varchar NOT NULL, number int NOT NULL)',
      `CREATE FUNCTION once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF EXISTS (SELECT 1 FROM bill WHERE request = NEW.request) THEN RETURN NULL; END IF;
        RETURN NEW; END $$`,
      'CREATE TRIGGER once BEFORE INSERT ON bill FOR EACH ROW EXECUTE PROCEDURE once()',
    );
    const app = await place.open([Bill], { schema: 'create' }, { synchronize: false });
    await app.manager.save(Bill, { id: 1, request: 'a' });
    await failure(app.manager.save(Bill, { id: 2, request: 'a' }), 'UNSUPPORTED_WRITE', 'skipped');
    await failure(app.ids.insertAll(Bill, [{ id: 2, request: 'a' }]), 'UNSUPPORTED_WRITE');
    await app.manager.save(Bill, { id: 3, request: 'b' });
    expect(await numbersIn(app)).toEqual([1, 2]);
  });
});

on([postgres, mariadb, mysql, sqlite], 'a series', (db) => {
  @Entity()
  class Firm {
    @PrimaryColumn() id: number;
    @Column({ nullable: true }) code: string;
  }

  test('follows the update date that a posting writes', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @UpdateDateColumn() changed: Date;
      @Column({ nullable: true })
      @GaplessNumber({ when, date: 'changed', reset: 'year', format: '{yyyy}-{seq}' })
      number: string;
    }
    const { manager, ids } = await db.open([Bill]);
    await manager.insert(Bill, { id: 1, status: 'draft', changed: new Date('2020-05-05') });
    const draft = await manager.findOneByOrFail(Bill, { id: 1 });
    await manager.save(Object.assign(draft, posted));
    expect(draft.number).not.toBe('2020-1');
    expect(await ids.audit(Bill)).toMatchObject({ ok: true, series: [{ count: 1 }] });
    await failure(ids.audit(Bill, { period: 2020 as any }), 'INVALID_ARGUMENT');
  });

  test('is the same for peek, setNext and save where scope reads a related row', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @ManyToOne(() => Firm) firm: any;
      @Column()
      @GaplessNumber({ scope: (bill: any) => bill.firm.code ?? 'main', format: '{scope}-{seq}' })
      number: string;
    }
    const { manager, ids } = await db.open([Firm, Bill]);
    await manager.insert(Firm, { id: 1, code: 'x' });
    const entity = manager.create(Bill, { id: 1, firm: { id: 1 } });
    await ids.setNext(Bill, 500, { entity });
    expect(await ids.peek(Bill, { entity })).toBe('x-500');
    expect((await manager.save(entity)).number).toBe('x-500');
  });

  test('takes a lazy relation from the values of an insert', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @ManyToOne(() => Firm, { lazy: true }) firm: any;
      @Column() @GaplessNumber({ scope: 'firm', format: '{scope}-{seq}' }) number: string;
    }
    const app = await db.open([Firm, Bill]);
    await app.manager.insert(Firm, { id: 4 });
    await app.manager.transaction((inside) => inside.insert(Bill, { id: 1, firm: { id: 4 } }));
    expect(await numbersIn(app)).toEqual(['4-1']);
  });

  test.each([
    ['alone', false],
    ['beside its key', true],
  ])('is stored in its scope, or refused, for a lazy relation %s', async (_, hasKey) => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @ManyToOne(() => Firm, { lazy: true }) firm: any;
      @Column() @GaplessNumber({ scope: 'firm', format: '{scope}-{seq}' }) number: string;
    }
    if (hasKey) Column('int', { nullable: true })(Bill.prototype, 'firmId');
    const { manager, ids } = await db.open([Firm, Bill]);
    await manager.insert(Firm, { id: 4 });
    const writes = [
      (bill) => manager.save(Bill, bill),
      (bill) => ids.insertAll(Bill, [bill]),
      (bill) => manager.transaction((inside) => inside.insert(Bill, bill)),
    ];
    let id = 0;
    const refusals = new Set();
    for (const write of writes)
      for (const firm of [{ id: 4 }, 4])
        for (const bill of [{}, new Bill()])
          await write(Object.assign(bill, { id: ++id, firm })).catch(({ code }) =>
            refusals.add(code),
          );
    const bills = await manager.findBy(Bill, { firm: { id: 4 } });
    expect(bills.length).toBeGreaterThan(2);
    expect(await manager.count(Bill)).toBe(bills.length);
    expect(['UNSUPPORTED_WRITE', 'MISSING_SCOPE']).toEqual(expect.arrayContaining([...refusals]));
    expect(await ids.audit(Bill)).toMatchObject({ ok: true, series: [{ count: bills.length }] });
  });

  test('is asked for its format once by insertAll, where the database makes the keys', async () => {
    let calls = 0;
    @Entity()
    class Bill {
      @PrimaryGeneratedColumn() id: number;
      @Column() @GaplessNumber({ format: () => (calls++, 'B{seq}') }) number: string;
    }
    const { ids } = await db.open([Bill]);
    calls = 0;
    await ids.insertAll(Bill, [{}, {}, {}]);
    expect(calls).toBe(1);
  });
});
