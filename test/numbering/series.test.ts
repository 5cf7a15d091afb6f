import { GaplessNumber, SequenceGenerator } from 'nestjs-idgen/standalone';
import {
  ChildEntity,
  Column,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { project, run } from '../support/command.js';
import { ALL, on, postgres } from '../support/databases.js';
import { refusedAtStart, rolledBack } from '../support/helpers.js';

@Entity()
class Branch {
  @PrimaryColumn() id: number;
  @Column() code: string;
}

function bills(
  options,
  { table = 'bill', column = 'number', decorate = GaplessNumber as any } = {},
) {
  @Entity(table)
  class Bill {
    @PrimaryGeneratedColumn() id: number;
    @Column({ name: column }) @decorate({ format: '{yyyy}/{MM}-{seq}', ...options }) number: string;
    @Column() tenant: string;
    @Column('date') day: string;
    @ManyToOne(() => Branch) branch: Branch;
  }
  return Bill;
}

const date = (bill) => bill.day;
const byTenant = { date, scope: (bill) => bill.tenant };
const bill = (tenant = 'a', day = '2026-03-01') => ({ tenant, day, branch: { id: 1, code: 'X' } });

on(ALL, 'a gapless series', (db) => {
  async function history() {
    const place = await db.fresh();
    let isFirst = true;
    return async (Bill, rows, ...before: string[]) => {
      await place.sql(...before);
      const app = await place.open([Bill, Branch], { schema: 'create' }, { synchronize: isFirst });
      if (isFirst) await app.manager.insert(Branch, { id: 1, code: 'X' });
      isFirst = false;
      const numbers = [];
      // What a rolled-back first try found out must not be forgotten.
      await rolledBack(app.manager, (inside) => inside.save(Bill, { ...rows[0] }));
      for (const row of rows) numbers.push((await app.manager.save<any, any>(Bill, row)).number);
      await app.close();
      return numbers;
    };
  }

  test.each([
    ['its name changes', { date }, { date, name: 'other' }, '2026/03-4'],
    ['it gets a scope', { date }, byTenant, '2026/03-3'],
    ['it loses its scope', byTenant, { date }, '2026/03-3'],
    [
      'its scope is spelt anew',
      byTenant,
      { date, scope: (row) => row.tenant.toUpperCase() },
      '2026/03-3',
    ],
    [
      'its scope moves to a relation',
      byTenant,
      { date, scope: (row) => row.branch.code },
      '2026/03-3',
    ],
    ['it gets a reset', { date }, { date, reset: 'month' }, '2026/03-4'],
    ['its reset gets longer', { date, reset: 'month' }, { date, reset: 'year' }, '2026/03-4'],
    [
      'its year gets another start',
      { date, reset: 'year' },
      { date, reset: 'year', fiscalYearStart: 4 },
      '2026/03-4',
    ],
  ])('carries on when %s', async (_, before, after, next) => {
    const deploy = await history();
    await deploy(bills(before), [bill(), bill(), bill('b')]);
    expect(await deploy(bills(after), [bill()])).toEqual([next]);
  });

  test('carries on through renames and back, a lost count and another generator', async () => {
    const deploy = await history();
    expect([
      ...(await deploy(bills({ date }), [bill()])),
      ...(await deploy(
        bills({ date }, { table: 'invoice' }),
        [bill()],
        'ALTER TABLE bill RENAME TO invoice',
      )),
      ...(await deploy(bills({ date }), [bill()], 'ALTER TABLE invoice RENAME TO bill')),
      ...(await deploy(
        bills({ date }, { column: 'code' }),
        [bill()],
        'ALTER TABLE bill RENAME COLUMN number TO code',
      )),
      ...(await deploy(bills({ date }, { column: 'code' }), [bill()], 'DELETE FROM idgen_series')),
    ]).toEqual(['2026/03-1', '2026/03-2', '2026/03-3', '2026/03-4', '2026/03-5']);

    const again = await history();
    await again(bills({ format: 'N{seq:3}', initialValue: 40 }, { decorate: SequenceGenerator }), [
      bill(),
    ]);
    expect(await again(bills({ format: 'N{seq}' }), [bill()])).toEqual(['N42']);
  });

  test('starts at 1 for a new scope or period, and reads a printed scope', async () => {
    const deploy = await history();
    const options = { ...byTenant, reset: 'year', format: '{scope}_{yy}-{seq}' };
    await deploy(bills(options), [bill('a'), bill('a'), bill('ab'), bill('a', '1999-01-01')]);
    expect(
      await deploy(bills({ ...options, name: 'new' }), [
        bill('a'),
        bill('A'),
        bill('ab'),
        bill('a', '1999-05-05'),
        bill('a', '2027-01-01'),
      ]),
    ).toEqual(['a_26-3', 'A_26-1', 'ab_26-2', 'a_99-2', 'a_27-1']);
  });

  test('whose scope no row shows goes on as it is, and refuses a new name', async () => {
    const deploy = await history();
    let tenant = 'a';
    const options = { date, scope: () => tenant };
    await deploy(bills(options), [bill(), bill()]);
    tenant = 'b';
    expect(await deploy(bills(options), [bill()])).toEqual(['2026/03-1']);
    await refusedAtStart(
      deploy(bills({ ...options, name: 'new' }), [bill()]),
      'Bill.number',
      'initialValue',
    );
    expect(
      await deploy(bills({ ...options, name: 'new', initialValue: () => 2 }), [bill()]),
    ).toEqual(['2026/03-2']);
  });

  test('is not shared by accident', async () => {
    await refusedAtStart(
      db.open([Branch, bills({}), bills({ name: 'bill.number' }, { table: 'invoice' })]),
      'would share the count "bill.number"',
    );
  });

  test("keeps subclasses' own series apart in one column", async () => {
    @Entity()
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Paper {
      @PrimaryGeneratedColumn() id: number;
      @Column() number: number;
    }
    const [Sale, Refund] = ['sale', 'refund'].map((name) => {
      @ChildEntity(name)
      class Child extends Paper {
        @GaplessNumber({ name }) declare number: number;
      }
      return Object.defineProperty(Child, 'name', { value: name });
    });
    const { manager } = await db.open([Paper, Sale, Refund]);
    await manager.save([new Sale(), new Sale()]);
    expect((await manager.save(new Refund())).number).toBe(1);
  });
});

on(postgres, 'a gapless series', (db) => {
  test('is not shared by tables of one name in two schemas', async () => {
    const place = await db.fresh();
    await place.sql('CREATE SCHEMA east', 'CREATE SCHEMA west');
    const entities = ['east', 'west'].map((schema) => {
      @Entity({ name: 'bill', schema })
      class Bill {
        @PrimaryColumn() @GaplessNumber() number: number;
      }
      return Bill;
    });
    await refusedAtStart(place.open(entities), 'would share the count "bill.number"');
  });

  test.each([
    ['Europe/Berlin', 'new Date(2027, 0, 1)', '2027-01-01'],
    ['America/Los_Angeles', 'new Date(2026, 11, 31, 23)', '2026-12-31'],
    ['UTC', "'2027-01-01T00:30:00+02:00'", '2027-01-01'],
  ])('follows the day that its row stores, in %s', async (TZ, value, day) => {
    const { folder } = project({
      'main.mjs': `
        import { attachIdGen } from 'nestjs-idgen/standalone';
        import { DataSource, EntitySchema } from 'typeorm';
        const Bill = new EntitySchema({ name: 'bill', columns: { number: { type: 'text', primary: true }, day: { type: 'date' } } });
        const ds = await new DataSource({ ...${JSON.stringify((await db.fresh()).options)}, entities: [Bill], synchronize: true }).initialize();
        await attachIdGen(ds, { columns: { 'bill.number': { strategy: 'gapless', reset: 'year', format: '{yyyy}-{seq}', date: (bill) => bill.day } } });
        await ds.manager.save(Bill, { day: ${value} });
        console.log(JSON.stringify(await ds.manager.find(Bill)));
        await ds.destroy();`,
    });
    const { stdout, stderr } = await run(process.execPath, ['main.mjs'], {
      cwd: folder,
      env: { ...process.env, TZ },
    });
    expect(stderr + stdout).toBe(`[{"number":"${day.slice(0, 4)}-1","day":"${day}"}]\n`);
  });
});
