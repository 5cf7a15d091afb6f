// MariaDB with innodb_snapshot_isolation, which is on by default from 11.8.
import { GaplessNumber, GeneratedValue, isRetryable } from 'nestjs-idgen';
import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { Mariadb } from '../../scripts/lib/mysql.js';
import { Database } from '../support/databases.js';
import { times } from '../support/helpers.js';
import { expectSuiteToPass } from '../support/suites.js';

const server = new Mariadb([
  '--innodb-snapshot-isolation=ON',
  '--innodb-flush-log-at-trx-commit=2',
  '--innodb-file-per-table=0',
  '--debug-no-sync',
]);
beforeAll(() => server.start());
afterAll(() => server.remove());

@Entity()
class Firm {
  @PrimaryColumn() id: number;
  @Column({ default: 'F' }) code: string;
  @Column({ default: 0 }) visits: number;
}

async function billing(type: string, options: object) {
  @Entity()
  class Bill {
    @PrimaryColumn() @GeneratedValue() id: number;
    @ManyToOne(() => Firm) firm: any;
    @ManyToOne(() => Bill) credits: any;
    @Column({ default: 'posted' }) status: string;
    @Column({ default: 0 }) total: number;
    @Column({ nullable: true }) @GaplessNumber(options) number: number;
  }
  const app = await new Database(type, server.url).open([Firm, Bill]);
  await app.manager.insert(Firm, { id: 1 });
  return { ...app, Bill };
}

const repeat = async (count: number, work: (index: number) => Promise<unknown>) => {
  for (let index = 0; index < count; index++) await work(index);
};
const firm = { id: 1 };

describe.each([
  ['mariadb', 'a named scope', { scope: 'firm' }],
  ['mariadb', 'a condition', { scope: 'firm', when: { status: 'posted' } }],
  [
    'mysql',
    'functions',
    { scope: (bill) => bill.firm.code, when: (bill) => bill.status === 'posted' },
  ],
])('type %s, with %s,', (type, _, options) => {
  test.each(['posted', 'draft'])('lets three writers save one %s row', async (status) => {
    const { manager, Bill } = await billing(type, options);
    const { id }: any = await manager.save(Bill, { firm, status });
    await Promise.all(
      times(3, (writer) =>
        repeat(30, (index) => manager.save(Bill, { id, total: 100 * writer + index + 1 })),
      ),
    );
    expect((await manager.findOneByOrFail(Bill, { id })).total % 100).toBe(30);
  });

  test('inserts numbered rows while their parent changes', async () => {
    const { manager, ids, Bill } = await billing(type, options);
    let isInserting = true;
    const visit = async () => {
      while (isInserting) await manager.increment(Firm, firm, 'visits', 1);
    };
    const inserting = Promise.all(times(3, () => repeat(30, () => manager.save(Bill, { firm }))));
    await Promise.all([inserting.finally(() => (isInserting = false)), visit()]);
    expect(await ids.audit(Bill)).toMatchObject({ ok: true, series: [{ count: 90 }] });
  });

  test('leaves no snapshot that would fail a later write of the transaction', async () => {
    const { manager, Bill } = await billing(type, options);
    await manager.insert(Firm, { id: 2 });
    const draft: any = await manager.save(Bill, { firm, status: 'draft' });
    await manager.transaction(async (inside) => {
      // Without RETURNING, TypeORM's own reload would open one.
      await inside.save(Bill, { firm, status: 'posted', total: 0 }, { reload: type === 'mariadb' });
      await inside.update(Bill, draft.id, { status: 'posted' });
      await manager.increment(Firm, { id: 2 }, 'visits', 1);
      await inside.increment(Firm, { id: 2 }, 'visits', 1);
    });
    expect((await manager.findOneByOrFail(Firm, { id: 2 })).visits).toBe(2);
  });
});

test('error 1020 ends the transaction as a deadlock does', async () => {
  const { ds, manager, Bill } = await billing('mariadb', {});
  const [first, second]: any[] = [{}, {}];
  const runner = ds.createQueryRunner();
  await runner.startTransaction();
  await runner.manager.save(Bill, first);
  await runner.manager.count(Firm);
  await manager.increment(Firm, firm, 'visits', 1);
  const error = await runner.manager.increment(Firm, firm, 'visits', 1).catch((thrown) => thrown);
  expect([error.errno, isRetryable(error), first.number]).toEqual([1020, true, undefined]);
  await expect(runner.manager.save(Bill, second)).rejects.toMatchObject({
    code: 'TRANSACTION_REQUIRED',
  });
  await runner.rollbackTransaction();
  await runner.release();
  expect(await manager.save(Bill, first)).toMatchObject({ number: 1 });
});

// Each reads a row and then locks it after another transaction's change, which this setting refuses.
const READ_FIRST = "gives a line, in insertAll|younger than the transaction's first read";

test('the contract suite and the tests of numbers pass', () =>
  expectSuiteToPass(
    [
      `-t=^(?!.*(${READ_FIRST}))`,
      'test/contract',
      'test/numbering',
      '--testPathIgnorePatterns',
      'typeorm-internals',
    ],
    {
      TEST_TYPES: 'mariadb',
      MARIADB_URL: server.url,
    },
  ));
