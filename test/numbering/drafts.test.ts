import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn, QueryFailedError } from 'typeorm';
import { ALL, byHand, on, postgres, SERVERS } from '../support/databases.js';
import { failure, refusedAtStart, rolledBack, times } from '../support/helpers.js';

const isPosted = (bill) => bill.status === 'posted';

function billWith(options: object, column: object = { nullable: true }) {
  @Entity('bill')
  class Bill {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column({ default: 'draft' }) status: string;
    @Column({ nullable: true }) tenant: string;
    @Column({ type: 'date', nullable: true }) day: any;
    @Column({ type: 'varchar', ...column })
    @GaplessNumber({ format: 'B-{seq}', ...options })
    number: string;
  }
  return Bill;
}

on(ALL, 'a draft', (db) => {
  const Bill = billWith({ when: isPosted, scope: 'tenant' });
  async function open(drafts: number) {
    const { open } = await byHand(
      db,
      // The number and the status must be written together.
      "CREATE TABLE bill (id int PRIMARY KEY, status varchar(9) DEFAULT 'draft', tenant varchar(9), day date, number varchar(9), CHECK (status <> 'posted' OR number IS NOT NULL))",
    );
    const app = await open([Bill]);
    const bills = await app.manager.save(
      times(drafts, () => app.manager.create(Bill, { tenant: 'a' })),
    );
    const stored = async () =>
      (await app.manager.find(Bill, { order: { id: 'ASC' } })).map(({ number }) => number);
    const post = (bill, manager = app.manager) =>
      manager.save(Object.assign(bill, { status: 'posted' }));
    return { ...app, bills, stored, post, load: () => app.manager.findOneBy(Bill, { id: 1 }) };
  }

  test('is numbered when it is first posted, and keeps that number', async () => {
    const { manager, bills, stored, post, load } = await open(2);
    const stale = await load();
    await manager.save(Object.assign(bills[0], { day: '2026-01-01' }));
    expect(await stored()).toEqual([null, null]);
    for (const bill of [bills[1], bills[0], bills[0]]) await post(bill);
    await manager.save(Object.assign(bills[0], { status: 'draft' }));
    await manager.save(stale);
    await manager.save(Object.assign(stale, { number: null, tenant: 'b' }), { listeners: false });
    await post(bills[0]);
    expect([await stored(), bills.map(({ number }) => number), stale.number]).toEqual([
      ['B-2', 'B-1'],
      ['B-2', 'B-1'],
      'B-2',
    ]);
  });

  test.each(['save', 'assign, then save', 'one transaction'])(
    'that ten requests post takes one number: %s',
    async (way) => {
      const { manager, ids, bills, stored, post, load } = await open(2);
      const copies = await Promise.all(times(10, load));
      const ahead = (bill) => async (inside) =>
        inside.save(
          await ids.assign(Object.assign(bill, { status: 'posted' }), { manager: inside }),
        );
      if (way === 'one transaction' || !db.isServer)
        await manager.transaction((inside) =>
          Promise.all(
            copies.map((bill) =>
              way.includes('assign') ? ahead(bill)(inside) : post(bill, inside),
            ),
          ),
        );
      else
        await Promise.all(
          copies.map((bill) => (way === 'save' ? post(bill) : manager.transaction(ahead(bill)))),
        );
      await post(bills[1]);
      expect([await stored(), copies.map(({ number }) => number)]).toEqual([
        ['B-1', 'B-2'],
        times(10, () => 'B-1'),
      ]);
    },
  );

  test('stays one after a rollback, which gives the number back', async () => {
    const { manager, bills, stored, post } = await open(2);
    await rolledBack(manager, (inside) => post(bills[0], inside));
    expect([await stored(), bills[0].number]).toEqual([[null, null], null]);
    await manager.transaction(async (outer) => {
      await rolledBack(outer, (inside) => post(bills[0], inside));
      await post(bills[1], outer);
      await post(bills[0], outer);
    });
    expect(await stored()).toEqual(['B-2', 'B-1']);
  });

  test('is posted by a partial save, which an update that breaks the CHECK points to', async () => {
    const { manager, stored } = await open(2);
    expect(await manager.save(Bill, { id: 2, status: 'posted' })).toMatchObject({ number: 'B-1' });
    for (const write of [
      () => manager.update(Bill, 1, { status: 'posted' }),
      () =>
        manager
          .createQueryBuilder()
          .update(Bill)
          .set({ status: () => "'posted'" })
          .callListeners(false)
          .execute(),
    ]) {
      const error = await write().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(QueryFailedError);
      if (!db.isPreview) expect(error.message).toContain('post with save()');
    }
    await failure(
      manager.save(Bill, { id: 1, status: 'posted' }, { listeners: false }),
      'UNSUPPORTED_WRITE',
      'Bill.number',
      'listeners',
    );
    await manager.update(Bill, 1, { tenant: 'b' });
    await manager.update(Bill, 1, { status: 'draft' });
    expect(await stored()).toEqual([null, 'B-1']);
  });

  test('is left alone by insert, assign and insertAll', async () => {
    const { manager, ids, stored } = await open(0);
    const pair = () => [{ tenant: 'a' }, { tenant: 'a', status: 'posted' }];
    await manager.insert(Bill, { tenant: 'a' });
    await ids.insertAll(Bill, pair());
    await manager.transaction(async (inside) =>
      inside.save(Bill, await ids.assign(pair(), { target: Bill, manager: inside })),
    );
    expect(await stored()).toEqual([null, null, 'B-1', null, 'B-2']);
  });

  test('needs a column that can be null, in the entity and in the table', async () => {
    await refusedAtStart(
      db.open([billWith({ when: isPosted }, {})]),
      'Bill.number',
      'nullable: true',
    );
    const { open } = await byHand(
      db,
      'CREATE TABLE bill (id int PRIMARY KEY, number varchar(255) NOT NULL)',
    );
    await refusedAtStart(open([billWith({ when: isPosted })]), 'Bill.number', 'NOT NULL');
  });
});

on(SERVERS, 'a draft', (db) => {
  test('that another transaction holds is waited for within the limit', async () => {
    const Bill = billWith({ when: isPosted });
    const { manager } = await db.open([Bill], { timeoutMs: 300 });
    await manager.save(Bill, {});
    await manager.transaction(async (holder) => {
      await holder.update(Bill, 1, { tenant: 'b' });
      await failure(manager.save(Bill, { id: 1, status: 'posted' }), 'LOCK_CONFLICT');
    });
  });
});

on(ALL, 'a named scope or date', (db) => {
  @Entity()
  class Shop {
    @PrimaryColumn() id: number;
  }
  function saleWith(scope) {
    @Entity('sale')
    class Sale {
      @PrimaryColumn() @GeneratedValue() id: number;
      @ManyToOne(() => Shop) shop: any;
      @Column({ nullable: true }) depotId: number;
      @ManyToOne(() => Shop) @JoinColumn({ name: 'depotId' }) depot: any;
      @Column({
        nullable: true,
        transformer: { to: (text) => text?.toLowerCase(), from: (text) => text },
      })
      till: string;
      @Column({ type: 'uuid', nullable: true }) token: string;
      @Column({ default: 'posted' }) status: string;
      @Column({ nullable: true }) @GaplessNumber({ scope, when: isPosted }) number: number;
    }
    return Sale;
  }
  async function numbersOf(place, scope, ...sales: object[]) {
    const Sale = saleWith(scope);
    const { manager, close } = await place.open([Shop, Sale]);
    await manager.save(Shop, [{ id: 7 }, { id: 8 }]);
    const numbers = [];
    for (const sale of sales) numbers.push((await manager.save(Sale, sale)).number);
    await close();
    return numbers;
  }

  test('gives each spelling of a stored value one count', async () => {
    expect(
      await numbersOf(
        await db.fresh(),
        'depot',
        { depot: { id: 7 } },
        { depotId: 7 },
        { depotId: '07' },
        { depot: { id: 8 } },
      ),
    ).toEqual([1, 2, 3, 1]);
    const sales = [
      { shop: { id: 7 }, till: 'A' },
      { shop: 7, till: 'a' },
      { shop: 8, till: 'a' },
      { shop: 7, till: 'a', status: 'draft' },
      { id: 4, status: 'posted' },
    ];
    expect(await numbersOf(await db.fresh(), ['shop', 'till'], ...sales)).toEqual([
      1,
      2,
      1,
      null,
      3,
    ]);
    const token = 'abcdef00-0000-4000-8000-000000000001';
    if (db === postgres)
      expect(
        await numbersOf(
          await db.fresh(),
          'token',
          { token },
          { token: token.toUpperCase() },
          { token: token.replaceAll('-', '') },
        ),
      ).toEqual([1, 2, 3]);
  });

  test.each([
    ['till', (sale) => sale.till],
    ['shop', (sale) => sale.shop.id],
  ])('keeps the count of the function that returned %s', async (name, read) => {
    const place = await db.fresh();
    const sale = () => ({ shop: { id: 7 }, till: 'a' });
    await numbersOf(place, read, sale(), sale());
    // With the rows gone, only the count can say where to go on.
    await place.sql('DELETE FROM "sale"');
    expect(await numbersOf(place, name, sale())).toEqual([3]);
  });

  test('is checked at start-up', async () => {
    await refusedAtStart(
      db.open([billWith({ scope: ['tenant', 'tennant'], date: 'id' })]),
      'scope names "tennant"',
      'date names "id", which holds no date',
    );
  });

  test('follows ISO weeks, and a format must show them', async () => {
    const Bill = billWith({ reset: 'week', date: 'day', format: '{GGGG}-W{ww}-{seq}' });
    const { manager } = await db.open([Bill]);
    const days = ['2026-12-31', '2027-01-03', new Date(2027, 0, 4), '2024-12-30'];
    expect(
      (
        await manager.save(
          Bill,
          days.map((day) => ({ day })),
        )
      ).map(({ number }: any) => number),
    ).toEqual(['2026-W53-1', '2026-W53-2', '2027-W01-1', '2025-W01-1']);
    for (const [reset, format, missing] of [
      ['week', '{yyyy}-{ww}-{seq}', '{GGGG}'],
      ['week', '{GGGG}-{MM}-{seq}', '{ww}'],
      ['year', '{GGGG}-{seq}', '{yyyy}'],
      ['month', '{yyyy}-{ww}-{seq}', '{MM}'],
    ])
      await refusedAtStart(db.open([billWith({ reset, format })]), `Add ${missing}`);
  });
});
