import assert from 'node:assert/strict';
import { attachIdGen } from 'nestjs-idgen/standalone';
import { type EntityManager, EntitySchema, type ObjectLiteral } from 'typeorm';
import { Proxy } from '#scripts/proxy.js';
import { inTurns, ratio, report, timed } from './measure.js';
import { atEnd, type Database, freshDatabase, isAbsent, key, open } from './setup.js';

const SCOPES = 2000;
const WRITERS = 8;
const INVOICES_EACH = 50;

export async function gapless() {
  await compare('over loopback', await freshDatabase());
  const proxy = await new Proxy().start((await freshDatabase()).url);
  atEnd(() => proxy.stop());
  proxy.delayMs = 1;
  await compare('with 1 ms added to each round trip', { type: 'postgres', url: proxy.url }, 7);
  for (const type of ['postgres', 'mariadb'] as const)
    if (!isAbsent(type)) await manyScopes(await freshDatabase(type));
  if (!isAbsent('mariadb')) await firstWrite(await freshDatabase('mariadb'));
}

/** Without an index, the check that a count is not behind its rows has to read them all. */
async function firstWrite(database: Database) {
  const Invoice = new EntitySchema<ObjectLiteral>({
    name: 'invoice',
    columns: { id: key(true), firm: { type: 'int' }, number: { type: 'varchar', length: 20 } },
  });
  const { source } = await open(database, [Invoice]);
  await source.query(
    "INSERT INTO invoice (firm, number) SELECT seq % 100, CONCAT('INV-', seq DIV 100 + 1) FROM seq_0_to_999999",
  );
  let last = 10_000;
  const times = await inTurns(
    'A first write after a restart, on 1,000,000 rows without an index, mariadb',
    'ms',
    {
      '@GaplessNumber': async () => {
        const ids = await attachIdGen(source, {
          logger: { log() {}, warn() {} },
          columns: {
            'invoice.number': { strategy: 'gapless', scope: 'firm', format: 'INV-{seq}' },
          },
        });
        const row: ObjectLiteral = { firm: 1 };
        const ms = await timed(() => source.manager.save(Invoice, row)).finally(() => ids.close());
        assert.equal(row.number, `INV-${++last}`);
        return ms;
      },
      'one scan of the table': () => timed(() => source.manager.countBy(Invoice, { firm: 1 })),
    },
    { rounds: 5, warmUp: 1 },
  );
  report('time to one scan', ratio(times['@GaplessNumber'], times['one scan of the table']));
}

/** Each round starts the module anew, so it knows none of the series. */
async function manyScopes(database: Database) {
  const [Ours, Preset, Plain] = ['ours', 'preset', 'plain'].map(
    (name) =>
      new EntitySchema<ObjectLiteral>({
        name,
        columns: { id: key(true), firm: { type: 'int' }, number: { type: 'varchar', length: 20 } },
        uniques: [{ columns: ['firm', 'number'] }],
      }),
  );
  const { source } = await open(database, [Ours, Preset, Plain]);
  const gapless = { strategy: 'gapless', scope: 'firm', format: 'INV-{seq}' } as const;
  const measure = (entity: typeof Ours) => {
    let round = 0;
    return async () => {
      const expected = `INV-${++round}`;
      const rows = Array.from({ length: SCOPES }, (_, firm) => ({
        firm,
        number: entity === Ours ? undefined : expected,
      }));
      const ids = await attachIdGen(source, {
        logger: { log() {}, warn: console.warn },
        columns: { 'ours.number': gapless, 'preset.number': gapless },
      });
      const ms = await timed(() => source.manager.save(entity, rows)).finally(() => ids.close());
      assert.equal(await source.manager.countBy(entity, { number: expected }), SCOPES);
      return ms;
    };
  };
  const times = await inTurns(
    `save of 2,000 invoices in 2,000 scopes after a restart, ${database.type}`,
    'ms',
    {
      '@GaplessNumber': measure(Ours),
      'numbers already set': measure(Preset),
      'numbers already set, plain TypeORM': measure(Plain),
    },
    { rounds: 7, warmUp: 1 },
  );
  for (const other of ['numbers already set', 'numbers already set, plain TypeORM'])
    report(`time to ${other}`, ratio(times['@GaplessNumber'], times[other]), { atMost: 2 });
}

async function compare(title: string, database: Database, rounds = 31) {
  const [Ours, ByHand] = ['ours', 'by_hand'].map(
    (name) =>
      new EntitySchema<ObjectLiteral>({
        name,
        columns: { id: key(true), number: { type: 'int' } },
      }),
  );
  const { source } = await open(database, [Ours, ByHand], {
    columns: { 'ours.number': { strategy: 'gapless' } },
  });
  await source.query(
    "CREATE TABLE counter (name text PRIMARY KEY, last int); INSERT INTO counter VALUES ('invoice', 0)",
  );

  const measure =
    (table: string, write: (manager: EntityManager) => Promise<unknown>) => async () => {
      const writer = async () => {
        for (let count = 0; count < INVOICES_EACH; count++) await source.transaction(write);
      };
      const ms = await timed(() => Promise.all(Array.from({ length: WRITERS }, writer)));
      assert.deepEqual(
        await source.query(
          `SELECT max(number) = count(DISTINCT number) AND max(number) = count(*) AS unbroken FROM ${table}`,
        ),
        [{ unbroken: true }],
      );
      return ((WRITERS * INVOICES_EACH) / ms) * 1000;
    };
  const rates = await inTurns(
    `Gapless numbers, ${WRITERS} writers on one scope, ${title}`,
    'invoices/s',
    {
      '@GaplessNumber': measure('ours', (manager) => manager.save(Ours, {})),
      'SELECT FOR UPDATE, then UPDATE': measure('by_hand', async (manager) => {
        const [{ last }] = await manager.query(
          'SELECT last FROM counter WHERE name = $1 FOR UPDATE',
          ['invoice'],
        );
        await manager.query('UPDATE counter SET last = $1 WHERE name = $2', [last + 1, 'invoice']);
        await manager.save(ByHand, { number: last + 1 });
      }),
    },
    { rounds },
  );
  report(
    'times the hand-written rate',
    ratio(rates['@GaplessNumber'], rates['SELECT FOR UPDATE, then UPDATE']),
    { atLeast: 1.1 },
  );
}
