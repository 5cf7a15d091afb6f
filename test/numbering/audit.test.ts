import fc from 'fast-check';
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, DeleteDateColumn, Entity, PrimaryColumn } from 'typeorm';
import { ALL, byHand, on, postgres, SERVERS } from '../support/databases.js';
import { failure, range, refusedAtStart, times } from '../support/helpers.js';

function invoiceWith(options: object) {
  @Entity('invoice')
  class Invoice {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column() tenant: string;
    @Column('date') day: string;
    @DeleteDateColumn() gone: Date;
    @Column({ nullable: true, length: 255 })
    @GaplessNumber({
      name: 'invoice_no',
      format: '{yyyy}-{seq:4}',
      scope: 'tenant',
      date: 'day',
      reset: 'year',
      ...options,
    })
    number: string;
  }
  return Invoice;
}
const TABLE =
  'CREATE TABLE invoice (id int PRIMARY KEY, tenant varchar(255), day date, gone date, number varchar(255))';
const GUARDED = TABLE.replace(/\)$/, ', UNIQUE (tenant, number))');
let lastId = 1_000_000;
const imported = (...rows: string[][]) =>
  `INSERT INTO invoice (id, tenant, number, day) VALUES ${rows.map(([tenant, number, day = '2026-03-01']) => `(${-lastId++}, '${tenant}', '${number}', '${day}')`).join(', ')}`;

async function start(db, options = {}, table = TABLE) {
  const Invoice = invoiceWith(options);
  const { open } = await byHand(db, table);
  const app = await open([Invoice]);
  const next = async (tenant: string) =>
    (await app.manager.save(Invoice, { tenant, day: '2026-03-01' })).number;
  return { ...app, Invoice, next, again: (more) => open([Invoice], more) };
}

on(ALL, 'imported numbers', (db) => {
  test('show as drift, and resync moves each series past them', async () => {
    const { ds, ids, next, again } = await start(db, {}, GUARDED);
    await next('a');
    await ds.query(db.ported(imported(['a', '2026-0002'], ['b', '2026-0040'])));
    expect((await ids.status()).filter(({ state }) => state !== 'ok')).toMatchObject([
      { name: 'invoice_no', kind: 'gapless', columns: ['Invoice.number'], state: 'drift' },
    ]);
    expect((await again({})).warnings).toEqual([
      expect.stringContaining('invoice_no[a, 2026] stands at 1, and 2 is already stored'),
    ]);
    await refusedAtStart(again({ onDrift: 'fail' }), 'Invoice.number', 'resync');
    expect(await ids.resync('invoice_no')).toEqual([
      { name: 'invoice_no[a, 2026]', moved: true, from: '2', to: '3' },
      { name: 'invoice_no[b, 2026]', moved: true, from: '1', to: '41' },
    ]);
    // With the rows gone, only the counts know.
    await ds.query(db.ported('DELETE FROM invoice'));
    expect((await ids.resync()).some(({ moved }) => moved)).toBe(false);
    expect([await next('a'), await next('b'), await next('c')]).toEqual([
      '2026-0003',
      '2026-0041',
      '2026-0001',
    ]);
    await ds.query(db.ported(imported(['a', '2026-0070'])));
    expect(await (await again({ onDrift: 'resync' })).ids.resync('invoice_no')).toEqual([
      { name: 'invoice_no', moved: false },
    ]);
  });
});

on(SERVERS, 'resync and the audit', (db) => {
  test('are safe while others write, and an open transaction does not hold the audit up', async () => {
    const { ids, next, manager, Invoice } = await start(db);
    const writing = Promise.all(times(60, () => next('a')));
    for (let round = 0; round < 5; round++)
      expect([(await ids.resync('invoice_no'))[0].moved, (await ids.audit(Invoice)).ok]).toEqual([
        false,
        true,
      ]);
    await writing;
    await manager.transaction(async (inside) => {
      await inside.save(Invoice, { tenant: 'a', day: '2026-03-01' });
      expect(await ids.audit(Invoice)).toMatchObject({
        ok: true,
        series: [{ first: 1, last: 60, count: 60 }],
      });
    });
  });
});

on(ALL, 'the audit', (db) => {
  test.each([
    ['too early', '2026-03-01', '2025-12-31'],
    ['too late', '2026-03-01', '2027-01-01'],
    ['too early, between rows without a date', 'none', '2025-12-31'],
    ['too late, between rows without a date', 'none', '2027-01-01'],
  ])('finds a date within a run that is %s', async (_, around, wrong) => {
    const { ds, ids, Invoice } = await start(db);
    const days = ['2026-03-01', around, wrong, around, '2026-03-01'];
    const rows = days.map((day, index) => ['a', `2026-000${index + 1}`, day]);
    await ds.query(db.ported(imported(...rows).replaceAll("'none'", 'NULL')));
    expect(await ids.audit(Invoice)).toMatchObject({
      misdated: [{ scope: 'a', period: '2026', number: '2026-0003' }],
      series: [{ count: 5, missing: [], duplicates: [] }],
    });
  });

  test('reports each kind of finding, and counts soft-deleted rows', async () => {
    const { ds, ids, next, manager, Invoice } = await start(db);
    for (const tenant of ['a', 'a', 'a', 'A', 'c']) await next(tenant);
    await manager.softDelete(Invoice, 2);
    const clean = { missing: [], duplicates: [], outOfOrder: [] };
    // MySQL takes the scopes a and A for equal.
    const clashes = /mysql|mariadb/.test(db.type) ? ['2026-0001'] : undefined;
    expect(await ids.audit('invoice_no')).toMatchObject({
      ok: !clashes,
      malformed: [],
      series: [
        { scope: 'A', count: 1 },
        { scope: 'a', period: '2026', first: 1, last: 3, count: 3, ...clean },
        { scope: 'c' },
      ],
    });
    await manager.delete(Invoice, 5);
    const strays = ['2026-00009', '2026-9', 'ABCD-0001', 'ABCD-0002', 'ABCD-0003', 'old'];
    await ds.query(
      db.ported(
        imported(
          ['a', '2026-0003'],
          ['a', '2026-0007', '2026-02-01'],
          ['a', '2026-0008', '2026-01-01'],
          ['a', '2025-0002'],
          ...strays.map((number) => ['a', number]),
        ),
      ),
    );
    expect(await ids.audit(Invoice)).toEqual({
      name: 'invoice_no',
      ok: false,
      isTruncated: false,
      malformed: strays,
      clashes,
      misdated: [{ scope: 'a', period: '2025', number: '2025-0002' }],
      series: [
        { scope: 'A', period: '2026', first: 1, last: 1, count: 1, ...clean },
        {
          scope: 'a',
          period: '2025',
          first: 2,
          last: 2,
          count: 1,
          ...clean,
          missing: [{ from: 1, to: 1 }],
        },
        {
          scope: 'a',
          period: '2026',
          first: 1,
          last: 8,
          count: 6,
          missing: [{ from: 4, to: 6 }],
          duplicates: [{ from: 3, to: 3 }],
          outOfOrder: [7, 8],
        },
        { scope: 'c', period: '2026', count: 0, ...clean, missing: [{ from: 1, to: 1 }] },
      ],
    });
    await failure(ids.audit('other'), 'UNKNOWN_GENERATOR', 'invoice_no');
  });

  test('agrees with counting by hand, where a series spans months and prints its scope', async () => {
    const { ds, ids, Invoice } = await start(db, {
      format: '{scope}/{yyyy}{MM}-{seq}',
      scope: (invoice) => invoice.tenant.toUpperCase(),
    });
    const row = fc.tuple(
      fc.constantFrom('a', 'A', 'bb'),
      fc.constantFrom('01', '02'),
      fc.integer({ min: 1, max: 12 }),
    );
    const spread = (ranges) => ranges.flatMap(({ from, to }) => range(from, to));
    await fc.assert(
      fc.asyncProperty(
        fc.array(row, { minLength: 1, maxLength: 40, size: 'max' }),
        async (rows) => {
          await ds.query(db.ported('DELETE FROM invoice'));
          await ds.query(
            db.ported(
              imported(
                ...rows.map(([tenant, month, number]) => [
                  tenant,
                  `${tenant.toUpperCase()}/2026${month}-${number}`,
                ]),
              ),
            ),
          );
          const expected = ['A', 'BB'].flatMap((scope) => {
            const numbers = rows
              .filter(([tenant]) => tenant.toUpperCase() === scope)
              .map(([, , number]) => number);
            const having = (isSo) =>
              range(1, Math.max(...numbers)).filter((wanted) =>
                isSo(numbers.filter((number) => number === wanted).length),
              );
            return numbers.length > 0
              ? [
                  [
                    scope,
                    numbers.length,
                    having((count) => count === 0),
                    having((count) => count > 1),
                  ],
                ]
              : [];
          });
          expect(
            (await ids.audit(Invoice)).series.map(({ scope, count, missing, duplicates }) => [
              scope,
              count,
              spread(missing),
              spread(duplicates),
            ]),
          ).toEqual(expected);
        },
      ),
      { seed: 20_261_223, numRuns: 25, endOnFailure: true },
    );
  });

  test('refuses rows that do not show their scope', async () => {
    const { ids, Invoice } = await start(db, { scope: (invoice) => invoice.unstored });
    await failure(ids.audit(Invoice), 'INVALID_ARGUMENT', 'do not show their scope');
  });
});

on(postgres, 'the audit', (db) => {
  test('pages through more findings than it lists', async () => {
    const { ds, ids, Invoice } = await start(db);
    await ds.query(
      "INSERT INTO invoice (id, tenant, day, number) SELECT n, 'a', '2026-03-01', '2026-' || to_char(2 * n, 'FM999990000') FROM generate_series(1, 110000) n",
    );
    const progress = [];
    const { isTruncated, series } = await ids.audit(Invoice, {
      onProgress: (count) => progress.push(count),
    });
    expect([
      isTruncated,
      series[0].count,
      series[0].last,
      series[0].missing.length,
      progress,
    ]).toEqual([true, 110_000, 220_000, 1000, [99_999, 110_000]]);
  });
});
