import { GaplessNumber, type GaplessNumberOptions, GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { ALL, mariadb, mysql, on, postgres, SERVERS } from '../support/databases.js';
import { ascending, failure, range, RolledBack, rolledBack, times } from '../support/helpers.js';

function invoices(options: GaplessNumberOptions<any> = {}) {
  @Entity()
  class Invoice {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column(options.format ? 'varchar' : 'int') @GaplessNumber(options) number: any;
    tenant?: any;
    date?: any;
  }
  return Invoice;
}

const numbersOf = (rows) => rows.map((row) => row.number);
const byTenant = { scope: (invoice) => invoice.tenant };

on(ALL, 'gapless numbers', (db) => {
  test('a rollback returns the number and takes it off the object, to a savepoint too', async () => {
    const Invoice = invoices();
    const { manager } = await db.open([Invoice]);
    const [outer, inner, released] = times(3, () => new Invoice());
    await rolledBack(manager, async (inside) => {
      await inside.save(outer);
      await inside.transaction((nested) => nested.save(released));
      await rolledBack(inside, (nested) => nested.save(inner));
      expect(numbersOf([outer, released, inner])).toEqual([1, 2, undefined]);
    });
    expect(numbersOf([outer, released])).toEqual([undefined, undefined]);
    await manager.save([inner, outer]);
    await rolledBack(manager, (inside) => inside.save(released));
    expect(numbersOf([inner, outer, await manager.save(released)])).toEqual([1, 2, 3]);
  });

  test('any two texts are two scopes, and a missing one is an error', async () => {
    const Invoice = invoices(byTenant);
    const { manager } = await db.open([Invoice]);
    const tenants = [
      'a',
      'A',
      'a ',
      'á',
      'a\u0301',
      '',
      '\0',
      '😀',
      '😁',
      '\ud800',
      '\ud801',
      "'; --\\",
      'null',
      'x'.repeat(5000),
      `${'x'.repeat(5000)}y`,
    ];
    const save = () =>
      manager.save(
        Invoice,
        tenants.map((tenant) => ({ tenant })),
      );
    expect(numbersOf(await save())).toEqual(tenants.map(() => 1));
    expect(numbersOf(await save())).toEqual(tenants.map(() => 2));
    for (const tenant of [undefined, null, {}])
      await failure(manager.save(Invoice, { tenant }), 'MISSING_SCOPE', 'Invoice.number');
  });

  test.each([
    [
      { reset: 'year', format: '{yyyy}/{seq}', timeZone: 'Asia/Tokyo' },
      [new Date('2025-12-31T14:59Z'), '2025-12-31T15:00:00Z', '2025-12-31', '2026-01-01'],
      ['2025/1', '2026/1', '2025/2', '2026/2'],
    ],
    [
      { reset: 'year', format: 'FY{fy}/{seq}', fiscalYearStart: 4 },
      ['2026-03-31', '2026-04-01', '2025-04-01'],
      ['FY2025/1', 'FY2026/1', 'FY2025/2'],
    ],
    [
      { reset: 'month', format: '{yy}{MM}-{seq:2}', timeZone: 'America/Lima' },
      ['2026-03-01', new Date('2026-03-01T04:00Z'), '2026-03-31'],
      ['2603-01', '2602-01', '2603-02'],
    ],
    [
      { reset: 'day', format: '{yyyy}{MM}{dd}{seq}' },
      ['2026-03-01', '2026-03-02', '2026-03-01'],
      ['202603011', '202603021', '202603012'],
    ],
    [{ format: '{yyyy}-{seq}' }, ['2025-03-01', '2026-03-01'], ['2025-1', '2026-2']],
  ])('follow the date with %j', async (options: any, dates, expected) => {
    const Invoice = invoices({ ...options, date: (invoice) => invoice.date });
    const { manager } = await db.open([Invoice]);
    expect(
      numbersOf(
        await manager.save(
          Invoice,
          dates.map((date) => ({ date })),
        ),
      ),
    ).toEqual(expected);
    for (const date of [
      undefined,
      null,
      '2026-02-30',
      '01/02/2026',
      '2026-01-01T10:00',
      new Date(NaN),
    ])
      await failure(manager.save(Invoice, { date }), 'GENERATOR_FAILED', 'date');
  });

  test('a batch takes one statement for all its scopes', async () => {
    const Invoice = invoices({ ...byTenant, format: '{scope}{seq}' });
    const { ds, ids, manager } = await db.open([Invoice]);
    const locked = [];
    ds.subscribers.push({
      beforeQuery: ({ query }) =>
        void (/UPDATE .idgen_series|UPDATE (SET )?last_number/.test(query) && locked.push(query)),
    });
    const rows = (tenants) => [...tenants].map((tenant) => ({ tenant }));
    expect(numbersOf(await manager.save(Invoice, rows('babca')))).toEqual([
      'b1',
      'a1',
      'b2',
      'c1',
      'a2',
    ]);
    expect(numbersOf(await ids.insertAll(Invoice, rows('ccab')))).toEqual(['c2', 'c3', 'a3', 'b3']);
    expect(locked).toHaveLength(2);
  });

  test('writes that could leave a gap are refused', async () => {
    const Invoice = invoices({ name: 'invoice_no' });
    const { ds, ids, manager } = await db.open([Invoice]);
    await failure(
      manager.insert(Invoice, {}),
      'TRANSACTION_REQUIRED',
      'Invoice.number',
      'transaction',
    );
    await failure(manager.save(Invoice, {}, { transaction: false }), 'TRANSACTION_REQUIRED');
    await failure(ids.next('invoice_no'), 'TRANSACTION_REQUIRED');
    await failure(ids.assign(new Invoice()), 'TRANSACTION_REQUIRED');
    await ds.transaction(async (inside) => {
      await failure(inside.upsert(Invoice, {}, ['id']), 'UNSUPPORTED_WRITE', 'gap');
      await failure(
        inside.createQueryBuilder().insert().into(Invoice).values({}).orIgnore().execute(),
        'UNSUPPORTED_WRITE',
      );
      expect(await ids.next('invoice_no', { manager: inside })).toBe(1);
    });
  });

  test("another listener's failure leaves no gap", async () => {
    const Invoice = invoices();
    const { ds, manager } = await db.open([Invoice]);
    ds.subscribers.push({
      beforeInsert({ entity }) {
        if (entity.tenant === 'throw') throw new RolledBack();
        return entity.tenant === 'reject' ? Promise.reject(new RolledBack()) : undefined;
      },
    });
    for (const tenant of ['throw', 'reject', 'throw', 'reject']) {
      const invoice: any = { tenant };
      await expect(manager.save(Invoice, invoice)).rejects.toBeInstanceOf(RolledBack);
      expect(invoice.number).toBeUndefined();
    }
    expect((await manager.save(new Invoice())).number).toBe(1);
  });

  test('an existing series is continued, also ahead of save', async () => {
    const initialValue = ({ scope, period }) => (scope === 'old' && period === '2026' ? 4712 : 1);
    const generators: any = {
      invoice_no: {
        strategy: 'gapless',
        ...byTenant,
        date: (invoice) => invoice.date,
        reset: 'year',
        format: '{yy}-{seq}',
        initialValue,
      },
    };
    const { ds, ids } = await db.open([], { generators });
    const next = (tenant, date) =>
      ds.transaction((manager) =>
        ids.nextMany('invoice_no', 2, { manager, entity: { tenant, date } }),
      );
    expect([
      await next('old', '2026-05-01'),
      await next('old', '2026-06-01'),
      await next('old', '2027-01-01'),
      await next('new', '2026-05-01'),
    ]).toEqual([
      ['26-4712', '26-4713'],
      ['26-4714', '26-4715'],
      ['27-1', '27-2'],
      ['26-1', '26-2'],
    ]);
  });
});

on(SERVERS, 'gapless numbers', (db) => {
  test('of 60 concurrent transactions 20 roll back, and the rest are numbered 1 to 40', async () => {
    const Invoice = invoices();
    const place = await db.fresh();
    const apps = [
      await place.open([Invoice]),
      await place.open([Invoice]),
      await place.open([Invoice]),
    ];
    await Promise.all(
      times(60, (index) => {
        const { manager } = apps[index % 3];
        return index < 20
          ? rolledBack(manager, (inside) => inside.save(new Invoice()))
          : manager.save(new Invoice());
      }),
    );
    expect(ascending(numbersOf(await apps[0].manager.find(Invoice)))).toEqual(range(1, 40));
  });

  test('scopes do not block each other, and a wait for one has a limit', async () => {
    const Invoice = invoices(byTenant);
    const { manager } = await db.open([Invoice], { timeoutMs: 500 });
    await manager.transaction(async (inside) => {
      await inside.save(Invoice, { tenant: 'busy' });
      expect(numbersOf(await manager.save(Invoice, [{ tenant: 'a' }, { tenant: 'z' }]))).toEqual([
        1, 1,
      ]);
      expect(
        (
          await failure(
            manager.save(Invoice, { tenant: 'busy' }),
            'LOCK_CONFLICT',
            'can be retried',
          )
        ).retryable,
      ).toBe(true);
    });
    expect((await manager.save(Invoice, { tenant: 'busy' })).number).toBe(2);
  });

  test('batches over the same scopes in opposite orders do not deadlock', async () => {
    const Invoice = invoices(byTenant);
    const { manager } = await db.open([Invoice]);
    const saved = await Promise.all(
      times(20, (index) =>
        manager.save(
          Invoice,
          [...(index % 2 ? 'abc' : 'cba')].map((tenant) => ({ tenant })),
        ),
      ),
    );
    expect(ascending(numbersOf(saved.flat().filter(({ tenant }) => tenant === 'a')))).toEqual(
      range(1, 20),
    );
  });

  test("a series' first number works under REPEATABLE READ", async () => {
    const Invoice = invoices();
    const { ds } = await db.open([Invoice]);
    const save = () =>
      // Oracle's name for a snapshot.
      ds.transaction(db.type === 'oracle' ? 'SERIALIZABLE' : 'REPEATABLE READ', async (manager) => {
        await manager.count(Invoice);
        return manager.save(new Invoice());
      });
    expect((await save()).number).toBe(1);
  });
});

on([mariadb, mysql], 'gapless numbers', (db) => {
  test('an audit trigger on the series repeats no number, also among saves in one transaction', async () => {
    const Invoice = invoices();
    const place = await db.fresh();
    const { ids, manager } = await place.open([Invoice]);
    await place.sql(
      'CREATE TABLE audit (id int AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 500',
      'CREATE TRIGGER audited AFTER UPDATE ON idgen_series FOR EACH ROW INSERT INTO audit VALUES ()',
    );
    await manager.transaction(async (inside) => {
      const saves = Promise.all(
        times(10, async () => inside.save(await ids.assign(new Invoice(), { manager: inside }))),
      );
      // These inserts fall between the statements of the saves, and move LAST_INSERT_ID().
      for (let count = 0; count < 50; count++) await inside.query('INSERT INTO audit VALUES ()');
      await saves;
    });
    await Promise.all(times(10, () => manager.save(new Invoice())));
    expect(ascending(numbersOf(await manager.find(Invoice)))).toEqual(range(1, 20));
  });
});

on(postgres, 'gapless numbers', (db) => {
  test("the caller's lock_timeout is left as it was", async () => {
    const Invoice = invoices();
    const { ds } = await db.open([Invoice]);
    await ds.transaction(async (manager) => {
      await manager.query("SET LOCAL lock_timeout = '77s'");
      await manager.save(new Invoice());
      await manager.save(new Invoice());
      expect(await manager.query('SHOW lock_timeout')).toEqual([{ lock_timeout: '77s' }]);
    });
  });

  test('a commit that the server turns into a rollback takes the number off the object', async () => {
    const Invoice = invoices();
    const { ds } = await db.open([Invoice]);
    const invoice = new Invoice();
    await ds.transaction(async (manager) => {
      await manager.save(invoice);
      await manager.query('SELECT 1 / 0').catch(() => undefined);
    });
    expect(invoice.number).toBeUndefined();
  });
});
