import { GaplessNumber, GeneratedValue } from 'nestjs-idgen';
import {
  ChildEntity,
  Column,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { ALL, mariadb, mysql, on, postgres } from '../support/databases.js';
import { failure, range } from '../support/helpers.js';

const when = (row) => row.status === 'posted';
const posted = { status: 'posted' };
const all = (manager, entity) => manager.find(entity, { order: { id: 'ASC' } });
const numbersIn = async (manager, entity) => (await all(manager, entity)).map((row) => row.number);

on(ALL, 'an embedded object that several rows share', (db) => {
  class Head {
    @Column({ default: 'draft' }) status: string;
    @Column() @GeneratedValue({ strategy: 'sequence' }) ticket: number;
    @Column({ nullable: true })
    @GaplessNumber({ when: (bill: any) => when(bill.head) && bill.customer !== 'none' })
    number: number;
  }
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column() customer: string;
    @Column(() => Head) head: any;
  }
  const sharing = (head) =>
    ['x', 'none', 'y'].map((customer, index) => ({ id: index + 1, customer, head }));

  test.each([
    ['save', ({ manager }, rows) => manager.save(Bill, rows)],
    ['save in chunks', ({ manager }, rows) => manager.save(Bill, rows, { chunk: 1 })],
    ['insert', ({ manager }, rows) => manager.transaction((inside) => inside.insert(Bill, rows))],
    ['insertAll', ({ ids }, rows) => ids.insertAll(Bill, rows)],
  ])('gives each row its own values in %s', async (_, write) => {
    const app = await db.open([Bill]);
    const rows = sharing({ ...posted });
    await write(app, rows);
    const valuesOf = ({ head }) => [head.ticket, head.number ?? null];
    const stored = (await all(app.manager, Bill)).map(valuesOf);
    expect(rows.map(valuesOf)).toEqual(stored);
    expect(new Set(stored.map(([ticket]) => ticket)).size).toBe(3);
    expect(stored.map(([, number]) => number).sort()).toEqual([1, 2, null]);
    expect(stored[1][1]).toBeNull();
  });

  test('does so in all chunks of a stream', async () => {
    const { ids, manager } = await db.open([Bill]);
    const head = { ...posted };
    const rows = range(1, 6000).map((id) => ({ id, customer: id % 2 ? 'x' : 'none', head }));
    await ids.insertStream(Bill, rows);
    const heads = (await all(manager, Bill)).map((bill) => bill.head);
    expect(new Set(heads.map(({ ticket }) => ticket)).size).toBe(6000);
    expect(heads.map(({ number }) => number)).toEqual(
      range(1, 3000).flatMap((number) => [number, null]),
    );
  });

  test('does so when it posts stored drafts', async () => {
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, sharing({}));
    await manager.save(Bill, sharing({ ...posted }));
    expect((await all(manager, Bill)).map(({ head }) => head.number)).toEqual([1, null, 2]);
  });
});

on(ALL, 'a scope that has both a relation and a key column', (db) => {
  @Entity()
  class Firm {
    @PrimaryColumn() id: number;
  }
  function billWith(options) {
    @Entity('bill')
    class Bill {
      @PrimaryColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column({ nullable: true }) firmId: number;
      @ManyToOne(() => Firm) firm: any;
      @Column({ nullable: true })
      @GaplessNumber({ format: '{scope}/{seq}', ...options })
      number: string;
    }
    return Bill;
  }
  const DISAGREEING = [
    { firmId: 1, firm: 2 },
    { firmId: 1, firm: null },
    { firmId: 1, firm: { id: 2 } },
    { firm: { id: 2 } },
    { firm: 2 },
  ];

  test.each([
    ['the relation', { scope: (bill) => bill.firm?.id ?? 0 }],
    ['the key', { scope: (bill) => bill.firmId ?? 0 }],
    ['the key, of drafts', { scope: (bill) => bill.firmId ?? 0, when }],
  ])('follows the stored firm where it reads %s', async (_, options: any) => {
    const Bill = billWith(options);
    const { manager } = await db.open([Firm, Bill]);
    await manager.insert(Firm, [{ id: 1 }, { id: 2 }]);
    let id = 0;
    for (const values of DISAGREEING) {
      await manager.save(Bill, { id: ++id, ...posted, ...values });
      if (!options.when) continue;
      await manager.save(Bill, { id: ++id, firmId: 1 });
      await manager.save(Bill, { id, ...posted, ...values });
    }
    const rows = await all(manager, Bill);
    expect(rows.map(({ number }) => number.split('/')[0])).toEqual(
      rows.map(({ firmId }) => String(firmId ?? 0)),
    );
  });

  test('is missing where only a bare key gives it, since TypeORM stores NULL', async () => {
    const Bill = billWith({ scope: 'firm' });
    const { manager } = await db.open([Firm, Bill]);
    await manager.insert(Firm, { id: 2 });
    await failure(manager.save(Bill, { id: 1, firm: 2 }), 'MISSING_SCOPE');
  });
});

class Wrapped {
  constructor(readonly text: string | null) {}
}

on(ALL, 'a number with a transformer', (db) => {
  test.each([
    [
      'a label',
      { from: (text) => text ?? '(none)', to: (text) => (text === '(none)' ? null : text) },
    ],
    [
      'an object',
      {
        from: (text) => new Wrapped(text),
        to: (value) => (value instanceof Wrapped ? value.text : value),
      },
    ],
  ])('is absent where NULL becomes %s', async (_, transformer: any) => {
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column('varchar', { nullable: true, transformer })
      @GaplessNumber({ format: 'B-{seq}', when })
      number: any;
    }
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, [{ id: 1 }, { id: 2 }]);
    const [first, stale] = await all(manager, Bill);
    await manager.save(Object.assign(first, posted));
    await manager.save(Bill, { id: 2, ...posted });
    await manager.save(Object.assign(stale, posted));
    await manager.update(Bill, 2, { number: transformer.from(null) });
    expect(await numbersIn(manager, Bill)).toEqual(['B-1', 'B-2'].map(transformer.from));
    await manager.save(Bill, { id: 2, number: transformer.from('B-3') });
    await manager.save(Bill, { id: 3, ...posted });
    expect(await numbersIn(manager, Bill)).toEqual(['B-1', 'B-3', 'B-4'].map(transformer.from));
  });
});

on(ALL, 'subclasses', (db) => {
  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Paper {
    @PrimaryColumn() id: number;
    @Column() kind: string;
    @Column({ default: 'draft' }) status: string;
    @Column({ nullable: true })
    @GaplessNumber({ format: '{scope}-{seq}', scope: 'kind' })
    entry: string;
  }
  @ChildEntity('quote')
  class Quote extends Paper {}
  @ChildEntity('bill')
  class Bill extends Paper {
    @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
  }
  const entities = [Paper, Quote, Bill];

  test('can be scopes, by the discriminator that the INSERT stores', async () => {
    const { manager } = await db.open(entities);
    await manager.save([
      manager.create(Quote, { id: 1 }),
      manager.create(Quote, { id: 2, kind: 'bill' }),
    ]);
    await manager.save(manager.create(Bill, { id: 3 }));
    expect((await all(manager, Paper)).map(({ entry }) => entry)).toEqual([
      'quote-1',
      'quote-2',
      'bill-1',
    ]);
  });

  test('an update may turn a row into a draft, or into a posted row that it numbers', async () => {
    const { manager } = await db.open(entities);
    await manager.save([
      manager.create(Quote, { id: 1 }),
      manager.create(Quote, { id: 2 }),
      manager.create(Quote, { id: 3, ...posted }),
      manager.create(Quote, { id: 4, ...posted }),
    ]);
    await manager.update(Paper, 2, { kind: 'bill', ...posted });
    await manager.update(Paper, 3, { kind: 'bill' });
    await manager.update(Paper, 4, { kind: () => "'bill'" });
    await manager.update(Paper, 1, { kind: 'bill' });
    expect(await all(manager, Bill)).toMatchObject([
      { id: 1, number: null },
      { id: 2, number: 1 },
      { id: 3, number: 2 },
      { id: 4, number: 3 },
    ]);
  });
});

on(ALL, 'a format for each year', (db) => {
  test("a typed number of this year moves its count from a row of last year's", async () => {
    const year = new Date().getUTCFullYear();
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column('date') day: string;
      @Column()
      @GaplessNumber({
        date: 'day',
        reset: 'year',
        format: ({ period }) => `${Number(period) < year ? 'OLD' : 'NEW'}-{yyyy}-{seq}`,
      })
      number: string;
    }
    const { manager } = await db.open([Bill]);
    const [now, before] = [`${year}-01-01`, `${year - 1}-12-31`];
    const rows = [
      { day: now },
      { day: before, number: `NEW-${year}-2` },
      { day: before, number: `NEW-${year - 1}-9` },
      { day: now },
      { day: before },
    ];
    for (const [id, row] of rows.entries()) await manager.save(Bill, { id, ...row });
    expect((await numbersIn(manager, Bill)).slice(3)).toEqual([
      `NEW-${year}-3`,
      `OLD-${year - 1}-1`,
    ]);
  });
});

on([postgres, mariadb, mysql], 'an embedded object that two writes share', (db) => {
  test('is refused in the one that finds a number in it', async () => {
    class Head {
      @Column({ nullable: true }) @GaplessNumber() number: number;
    }
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column(() => Head) head: any;
    }
    const { manager } = await db.open([Bill]);
    const head = {};
    await manager.transaction(async (inside) => {
      await inside.save(Bill, { id: 1, head });
      await failure(manager.save(Bill, { id: 2, head }), 'UNSUPPORTED_WRITE', 'embedded');
    });
    const other = {};
    const ends = await Promise.allSettled(
      [3, 4].map((id) => manager.save(Bill, { id, head: other })),
    );
    expect(ends.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect((await all(manager, Bill)).map((bill) => bill.head.number)).toEqual([1, 2]);
  });
});

on(
  ALL.filter(({ type }) => !/mssql|oracle/.test(type)),
  'one insert of several rows with auto-increment keys',
  (db) => {
    @Entity()
    class Bill {
      @PrimaryGeneratedColumn() id: number;
      @Column() status: string;
      @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
    }

    test.each([
      ['none', undefined],
      ['one', 50],
    ])('numbers the right rows, where %s brings its key', async (_, id) => {
      const { manager } = await db.open([Bill]);
      const rows: any[] = [
        { status: () => "'posted'" },
        { ...posted },
        { id, status: 'draft' },
        { status: () => "'posted'" },
      ];
      await manager.transaction((inside) => inside.insert(Bill, rows));
      const stored = await all(manager, Bill);
      expect(stored.map(({ number }) => number)).toEqual([2, 1, null, 3]);
      expect(rows.map((row) => [row.id, row.number ?? null])).toEqual(
        stored.map((row) => [row.id, row.number]),
      );
    });
  },
);
