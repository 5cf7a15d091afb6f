import { GaplessNumber } from 'nestjs-idgen';
import {
  ChildEntity,
  Column,
  Entity,
  LimitOnUpdateNotSupportedError,
  ManyToOne,
  PrimaryColumn,
  QueryFailedError,
  RelationId,
  TableInheritance,
} from 'typeorm';
import { byHand, mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { failure, range } from '../support/helpers.js';
import { untilBlocked } from '../support/locks.js';

const posted = { status: 'posted' };
const numbersIn = async ({ place }) =>
  (await place.sql('SELECT number FROM bill ORDER BY id')).map(({ number }) => number);

on([postgres, mariadb, mysql, sqlite], 'when', (db) => {
  test('may read a @RelationId', async () => {
    @Entity()
    class Run {
      @PrimaryColumn() id: number;
    }
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @ManyToOne(() => Run) run: any;
      @RelationId((bill: Bill) => bill.run) runKey: number;
      @Column({ nullable: true })
      @GaplessNumber({ when: (bill: any) => bill.runKey !== null })
      number: number;
    }
    const app = await db.open([Run, Bill]);
    const { manager, ids, place } = app;
    const run = await manager.save(Run, { id: 1 });
    await ids.insertAll(Bill, [{ id: 1, run }, { id: 2 }, { id: 3 }, { id: 4 }]);
    await manager.update(Bill, 4, { run });
    await manager.save(Bill, { id: 2, run });
    expect(await numbersIn(app)).toEqual([1, 3, null, 2]);
    await place.sql('UPDATE bill SET "runId" = 1');
    expect(await ids.audit(Bill)).toMatchObject({ unnumbered: [{ id: 3 }] });
  });

  test.each([
    ['alone', false],
    ['beside its key', true],
  ])('sees a lazy relation %s as a plain one', async (_, hasKey) => {
    @Entity()
    class Run {
      @PrimaryColumn() id: number;
      @Column() code: string;
    }
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @ManyToOne(() => Run, { lazy: true }) run: any;
      @Column({ nullable: true })
      @GaplessNumber({
        when: (bill: any) => bill.run !== null,
        scope: (bill: any) => bill.run.code,
        format: '{scope}-{seq}',
      })
      number: string;
    }
    if (hasKey) Column('int', { nullable: true })(Bill.prototype, 'runId');
    const app = await db.open([Run, Bill]);
    const { manager, ids, place } = app;
    await manager.save(Run, { id: 1, code: 'x' });
    const bill = (id: number, run?) => Object.assign(new Bill(), { id }, run && { run });
    await manager.save([bill(1), bill(2, { id: 1 })]);
    await ids.insertAll(Bill, [bill(3), bill(4, { id: 1 }), bill(5)]);
    await manager.update(Bill, 5, hasKey ? ({ runId: 1 } as any) : { run: { id: 1 } });
    const draft = await manager.findOneByOrFail(Bill, { id: 1 });
    await manager.save(Object.assign(draft, { run: { id: 1 } }));
    expect(await numbersIn(app)).toEqual(['x-4', 'x-1', null, 'x-2', 'x-3']);
    expect(await ids.audit(Bill)).toMatchObject({ ok: true });
    await place.sql('UPDATE bill SET "runId" = 1');
    expect(await ids.audit(Bill)).toMatchObject({ unnumbered: [{ id: 3 }] });
  });

  test("calls a subclass's method in an update through its base class", async () => {
    @Entity('bill')
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Paper {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @Column({ nullable: true })
      @GaplessNumber({ when: (paper: Paper) => paper.isFinal() })
      number: number;
      isFinal() {
        return false;
      }
    }
    @ChildEntity()
    class Bill extends Paper {
      override isFinal() {
        return this.status === 'posted';
      }
    }
    const { manager } = await db.open([Paper, Bill]);
    await manager.save(Paper, { id: 1, status: 'draft' });
    await manager.save(Bill, { id: 2, status: 'draft' });
    await manager.update(Paper, [1, 2], posted);
    await manager.update(Paper, [1, 2], { status: 'checked', number: null });
    await manager.update(Paper, 1, posted);
    expect(await manager.find(Paper, { order: { id: 'ASC' } })).toMatchObject([
      { ...posted, number: null },
      { status: 'checked', number: 1 },
    ]);
  });
});

on([postgres, mariadb, mysql], 'a when that reads another number', (db) => {
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column() status: string;
    @Column({ default: 0 }) paid: number;
    @Column({ nullable: true })
    @GaplessNumber({ name: 'z', when: (bill: any) => bill.status === 'posted' })
    number: number;
    @Column({ nullable: true })
    @GaplessNumber({ name: 'a', when: (bill: any) => !!bill.number && bill.paid === 1 })
    receipt: number;
  }

  test('keeps the one lock order', async () => {
    const { manager, ids } = await db.open([Bill]);
    const stored = [1, 2, 3, 4];
    await manager.save(
      Bill,
      stored.map((id) => ({ id, ...posted })),
    );
    await Promise.all(
      stored.flatMap((id) => [
        manager.save(Bill, { id: 10 + id, ...posted, paid: 1 }),
        manager.save(Bill, [
          { id, paid: 1 },
          { id: 20 + id, ...posted },
        ]),
      ]),
    );
    expect(await ids.audit('z')).toMatchObject({ ok: true, series: [{ count: 12 }] });
    expect(await ids.audit('a')).toMatchObject({ ok: true, series: [{ count: 8 }] });
  });
});

on([postgres, mariadb], 'a scope that is left to an SQL default', (db) => {
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column({ nullable: true, default: () => "lower('Q')" }) firm: string;
    @Column() @GaplessNumber({ scope: (bill: any) => bill.firm ?? 'main' }) number: number;
  }

  test('repeats no number', async () => {
    const app = await db.open([Bill]);
    await app.manager.save(Bill, { id: 1, firm: 'q' });
    await failure(app.manager.save(Bill, { id: 2 }), 'UNSUPPORTED_WRITE', '"q"');
    expect(await numbersIn(app)).toEqual([1]);
  });
});

on([mariadb, mysql], 'the audit of one scope', (db) => {
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column() firm: string;
    @Column() @GaplessNumber({ scope: 'firm' }) number: number;
  }

  test('leaves out the clashes of others', async () => {
    const { manager, ids } = await db.open([Bill]);
    await manager.save(
      Bill,
      ['acme', 'Acme', 'north'].map((firm, id) => ({ id, firm })),
    );
    expect(await ids.audit(Bill, { scope: 'north' })).toMatchObject({ ok: true });
    expect(await ids.audit(Bill, { scope: 'acme' })).toMatchObject({ ok: false, clashes: ['1'] });
  });
});

on([postgres, sqlite], 'an update by condition', (db) => {
  test("fails with TypeORM's own error where TypeORM refuses it", async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @Column({ nullable: true })
      @GaplessNumber({ when: (bill: any) => bill.status === 'posted' })
      number: number;
    }
    const { manager } = await db.open([Bill]);
    const update = manager.createQueryBuilder().update(Bill).set(posted);
    await expect(update.limit(1).execute()).rejects.toBeInstanceOf(LimitOnUpdateNotSupportedError);
    const misspelt = manager.createQueryBuilder().update(Bill).set(posted).where('other.id = 1');
    await expect(misspelt.execute()).rejects.toBeInstanceOf(QueryFailedError);
  });
});

on([postgres, mariadb, mysql, sqlite], 'a supplied whole number', (db) => {
  test('moves its count in every spelling that the column takes', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column('bigint') @GaplessNumber() number: string;
    }
    const app = await db.open([Bill]);
    const spellings = [' 1', '+3', '05 ', ...(db === postgres ? [] : ['7.0', '9e0'])];
    let id = 0;
    for (const number of spellings) {
      await app.manager.save(Bill, { id: ++id, number });
      await app.manager.save(Bill, { id: ++id });
    }
    expect((await numbersIn(app)).map(Number)).toEqual(range(1, id));
  });
});

on([postgres, mariadb, mysql], 'a table that was written by hand', (db) => {
  const when = (bill) => bill.status === 'posted';

  test.each([
    ['date', 'date', '2026-01-05', '2026-1-5'],
    ['decimal(5,2)', 'decimal', 7, 0.07 * 100],
    ['varchar(2)', 'varchar', 'DE', 'DE '],
    ['double precision', 'double precision', 7.5, '7.50'],
    ['int', 'varchar', '7', '07'],
  ])(
    'repeats no number where its %s column respells a scope',
    async (type, mapped, plain, other) => {
      @Entity()
      class Bill {
        @PrimaryColumn() id: number;
        @Column(mapped as any) firm: any;
        @Column() @GaplessNumber({ scope: 'firm' }) number: number;
      }
      const { place, open } = await byHand(
        db,
        `CREATE TABLE bill (id int PRIMARY KEY, firm ${type}, number int)`,
      );
      const { manager } = await open([Bill]);
      await manager.save(Bill, { id: 1, firm: plain });
      await failure(
        manager.save(Bill, { id: 2, firm: other }),
        'UNSUPPORTED_WRITE',
        'as it is stored',
      );
      await manager.save(Bill, { id: 3, firm: plain });
      expect(await numbersIn({ place })).toEqual([1, 2]);
    },
  );

  test('has no number in the spaces of a char column that is mapped as varchar', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @Column({ nullable: true }) @GaplessNumber({ format: 'B{seq}', when }) number: string;
    }
    const { place, open } = await byHand(
      db,
      "CREATE TABLE bill (id int PRIMARY KEY, status varchar(9), number char(10) DEFAULT '')",
      "INSERT INTO bill (id, status) VALUES (1, 'draft'), (2, 'draft')",
    );
    const { manager } = await open([Bill]);
    const stale = await manager.findOneByOrFail(Bill, { id: 1 });
    await manager.update(Bill, 2, posted);
    await manager.save(Bill, { id: 1, ...posted });
    await manager.save(stale);
    expect((await numbersIn({ place })).map((number) => number.trimEnd())).toEqual(['B2', 'B1']);
  });

  test('stores a draft whose status or scope the INSERT leaves to its default', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column({ insert: false, default: 'draft' }) status: string;
      @Column({ insert: false, default: 'a' }) firm: string;
      @Column({ nullable: true }) @GaplessNumber({ scope: 'firm', when }) number: number;
    }
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, { id: 1, firm: 'b', ...posted });
    expect(await manager.find(Bill)).toEqual([{ id: 1, status: 'draft', firm: 'a', number: null }]);
  });
});

on(postgres, 'an update of a numbered row and a draft', (db) => {
  test('locks them in the order of a save', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column({ default: 0 }) total: number;
      @Column({ nullable: true })
      @GaplessNumber({ when: (bill: any) => bill.status === 'posted' })
      number: number;
    }
    const { manager, place } = await db.open([Bill]);
    await manager.save(Bill, { id: 2 });
    await manager.save(Bill, { id: 1, ...posted });
    let updating;
    await manager.transaction(async (inside) => {
      await inside.save(Bill, { id: 1, total: 1 });
      updating = manager.update(Bill, [1, 2], { total: 2 });
      await untilBlocked(place);
      await inside.query('SELECT 1 FROM bill WHERE id = 2 FOR UPDATE NOWAIT');
    });
    expect(await updating).toMatchObject({ affected: 2 });
  });
});

on([postgres, mariadb, mysql], 'peek with a format function that reads settings', (db) => {
  test('stops waiting for a connection that its caller holds', async () => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column()
      @GaplessNumber({ format: ({ manager }) => manager.query('SELECT 1').then(() => 'B{seq}') })
      number: string;
    }
    const { ids, manager } = await db.open([Bill], { timeoutMs: 2000 }, { poolSize: 1 });
    await manager.transaction(async (inside) => {
      await failure(ids.peek(Bill), 'TIMEOUT', 'pass its manager');
      expect(await ids.peek(Bill, { manager: inside })).toBe('B1');
    });
    expect(await ids.peek(Bill)).toBe('B1');
  });
});
