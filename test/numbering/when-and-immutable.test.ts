import { GaplessNumber, GeneratedValue, IdGeneratorService } from 'nestjs-idgen';
import { IdGenTestingModule } from 'nestjs-idgen/testing';
import { Column, Entity, In, IsNull, Like, ManyToOne, Not, PrimaryColumn, Unique } from 'typeorm';
import { ALL, on, postgres } from '../support/databases.js';
import { failure, refusedAtStart } from '../support/helpers.js';
import { start } from '../support/nest.js';

class Review {
  @Column({ nullable: true }) by: string;
}

function invoices(options: object) {
  @Entity('invoice')
  class Invoice {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column({ default: 'a' }) firm: string;
    @Column({ type: 'date', default: '2026-03-01' }) day: string;
    @Column({ default: 'draft', nullable: true }) status: string;
    @Column({ default: false }) sent: boolean;
    @Column({ type: 'decimal', precision: 9, scale: 2, default: 0 }) total: any;
    @Column(() => Review) review: Review;
    @Column({ nullable: true })
    @GaplessNumber({
      format: '{yyyy}-{seq}',
      scope: 'firm',
      date: 'day',
      reset: 'year',
      ...options,
    })
    number: string;
  }
  return Invoice;
}
const posted = { status: 'posted' };

on(ALL, 'when as a condition', (db) => {
  const ROWS = [
    {},
    posted,
    { status: 'paid', sent: true },
    { status: null },
    { total: 7.5 },
    { review: { by: 'me' } },
  ];

  test.each([
    ['a value', posted],
    ['In', { status: In(['posted', 'paid']) }],
    ['Not, which NULL does not meet', { status: Not('draft') }],
    ['Not In', { status: Not(In(['draft', 'posted'])) }],
    ['IsNull', { status: IsNull() }],
    ['two columns', { status: Not('draft'), sent: false }],
    ['a list', [posted, { sent: true }]],
    ['a decimal', { total: Not(0) }],
    ['an embedded column', { review: { by: Not(IsNull()) } }],
  ])('with %s numbers the rows that find gives for it', async (_, when) => {
    const Invoice = invoices({ when });
    const { manager, ids } = await db.open([Invoice]);
    for (const row of ROWS) await manager.save(Invoice, structuredClone(row));
    for (const row of ROWS.slice(1)) {
      const draft: any = await manager.save(Invoice, {});
      await manager.update(Invoice, draft.id, structuredClone(row));
    }
    const idsOf = async (where) =>
      (await manager.find(Invoice, { where, order: { id: 'ASC' } })).map(({ id }) => id);
    const due = await idsOf(when);
    expect([due.length > 1, await idsOf({ number: Not(IsNull()) })]).toEqual([true, due]);
    expect((await ids.audit(Invoice)).ok).toBe(true);
  });
});

on(postgres, 'when as a condition', (db) => {
  test.each([
    [{ status: Like('p%') }, 'something else than a value'],
    [{ status: null }, 'IsNull()'],
    [{ status: undefined }, 'something else than a value'],
    [{ status: In([]) }, 'something else than a value'],
    [{}, 'empty condition'],
    [[], 'empty condition'],
    [{ state: 'posted' }, 'names "state"'],
    [{ number: IsNull() }, 'names "number"'],
    [{ client: { id: 1 } }, 'names "client.id"'],
    [{ stage: 'postde' }, 'Use one of: draft, posted'],
    ['posted', 'a condition as find takes it'],
  ])('%j is refused at start-up', async (when: any, message) => {
    @Entity()
    class Client {
      @PrimaryColumn() id: number;
    }
    @Entity()
    class Bill {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @Column({ type: 'enum', enum: ['draft', 'posted'] }) stage: string;
      @ManyToOne(() => Client) client: Client;
      @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
    }
    await refusedAtStart(db.open([Client, Bill]), 'Bill.number', message);
  });
});

test('the testing module follows a condition', async () => {
  const Invoice = invoices({ when: { status: In(['posted']) } });
  const ids = (await start([IdGenTestingModule.forRoot()])).get(IdGeneratorService);
  const row = { firm: 'a', day: '2026-01-01' };
  const rows: any[] = await ids.insertAll(Invoice, [
    { ...row, status: 'draft' },
    { ...row, ...posted },
  ]);
  expect(rows.map(({ number }) => number)).toEqual([undefined, '2026-1']);
});

on(ALL, 'an immutable number', (db) => {
  describe.each([
    ['names', { when: { status: Not('draft') } }],
    [
      'functions',
      {
        when: (row) => row.status !== 'draft',
        scope: (row) => row.firm.trim(),
        date: (row) => row.day,
      },
    ],
  ])('with %s', (_, options) => {
    const Invoice = invoices({ immutable: true, ...options });
    if (!db.isPreview) Unique(['firm', 'number'])(Invoice);
    const WRITES = {
      save: (manager, id, values) => manager.save(Invoice, { id, ...values }),
      update: (manager, id, values) => manager.update(Invoice, id, { ...values }),
      'update by condition': (manager, id, values) =>
        manager.update(Invoice, { id, sent: false }, { ...values }),
    };

    test.each(Object.entries(WRITES))('does not change in %s', async (_, write) => {
      const { manager } = await db.open([Invoice]);
      await manager.save(Invoice, [{ ...posted }, {}]);
      const before = await manager.find(Invoice, { order: { id: 'ASC' } });
      for (const values of [{ number: '2026-90000' }, { firm: 'b' }, { day: '2027-01-01' }])
        await failure(write(manager, 1, values), 'UNSUPPORTED_WRITE', 'immutable');
      await failure(write(manager, 2, { number: '2026-90000' }), 'UNSUPPORTED_WRITE', 'insertAll');
      expect(await manager.find(Invoice, { order: { id: 'ASC' } })).toEqual(before);

      await write(manager, 1, { number: '2026-1', firm: 'a', day: '2026-12-31', status: 'paid' });
      await write(manager, 1, { number: null });
      await write(manager, 2, { firm: 'b', day: '2027-01-01', ...posted });
      expect(await manager.find(Invoice, { order: { id: 'ASC' } })).toMatchObject([
        { number: '2026-1', day: '2026-12-31', status: 'paid' },
        { number: '2027-1', firm: 'b' },
      ]);
    });

    test('comes from assign or an import, and from no other caller', async () => {
      const { manager, ids } = await db.open([Invoice]);
      const supplied = (number) => ({ number, ...posted });
      await failure(manager.save(Invoice, supplied('2026-9')), 'UNSUPPORTED_WRITE', 'immutable');
      await failure(manager.insert(Invoice, supplied('2026-9')), 'UNSUPPORTED_WRITE', 'immutable');
      const [{ id }] = await ids.insertAll(Invoice, [supplied('2026-1')]);
      await ids.insertStream(Invoice, [supplied('2026-2')]);
      await failure(
        manager.update(Invoice, id, { number: () => "'2026-9'" }),
        'UNSUPPORTED_WRITE',
        'immutable',
      );
      const saved = await manager.transaction(async (inside) =>
        inside.save(await ids.assign(inside.create(Invoice, posted), { manager: inside })),
      );
      expect([saved.number, (await ids.audit(Invoice)).ok]).toEqual(['2026-3', true]);
    });
  });
});
