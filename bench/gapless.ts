import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { attachIdGen } from 'nestjs-idgen/standalone';
import { type EntityManager, EntitySchema, In, type ObjectLiteral } from 'typeorm';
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

/** Everyday work on a table whose drafts have no number. */
export async function invoices() {
  for (const type of ['postgres', 'mariadb'] as const) {
    if (isAbsent(type)) continue;
    await editDraft(await freshDatabase(type));
    await wholeInvoice(await freshDatabase(type));
  }
}

const WHENS = {
  condition: { status: In(['posted', 'paid']) },
  function: (row: ObjectLiteral) => row.status !== 'draft',
};
const [WARM_UP, ROUNDS, PAUSE_MS] = [101, 101, 12];

/** A data source and a table for each contender. Without `when`, the module is absent. */
async function openInvoices(database: Database, when?: keyof typeof WHENS) {
  const Invoice = new EntitySchema<ObjectLiteral>({
    name: `invoice_${when ?? 'plain'}`,
    columns: {
      id: key(true),
      firm: { type: 'int' },
      status: { type: 'varchar', length: 20 },
      total: { type: 'int' },
      number: { type: 'int', nullable: true },
    },
    uniques: [{ columns: ['firm', 'number'] }],
  });
  const { source } = await open(
    database,
    [Invoice],
    when && {
      columns: {
        [`invoice_${when}.number`]: { strategy: 'gapless', scope: 'firm', when: WHENS[when] },
      },
    },
  );
  return source.getRepository(Invoice);
}

/** After the warm-up, a pause precedes each turn, as in a quiet application. Turns count from 1. */
function quietly(
  work: (turn: number) => Promise<unknown>,
  check: (turns: number) => Promise<void>,
) {
  let turn = 0;
  return async () => {
    if (++turn > WARM_UP) await sleep(PAUSE_MS);
    const ms = await timed(() => work(turn));
    if (turn === WARM_UP + ROUNDS) await check(turn);
    return ms;
  };
}

async function editDraft(database: Database) {
  const contender = async (when?: keyof typeof WHENS) => {
    const repository = await openInvoices(database, when);
    const { id } = await repository.save({ firm: 1, status: 'draft', total: 0 } as ObjectLiteral);
    return quietly(
      (total) => repository.update(id, { total }),
      async (turns) => {
        const { total, number } = await repository.findOneByOrFail({ id });
        assert.deepEqual([total, number], [turns, null]);
      },
    );
  };
  const times = await inTurns(
    `update(id, { total }) of a draft, ${database.type}`,
    'ms',
    {
      condition: await contender('condition'),
      function: await contender('function'),
      'plain TypeORM': await contender(),
    },
    { rounds: ROUNDS, warmUp: WARM_UP },
  );
  for (const [when, atMost] of Object.entries({ condition: 1.1, function: 2 }))
    report(`time under a ${when} to plain`, ratio(times[when], times['plain TypeORM']), { atMost });
}

async function wholeInvoice(database: Database) {
  const contender = async (when?: keyof typeof WHENS) => {
    const repository = await openInvoices(database, when);
    if (!when) {
      await repository.query('CREATE TABLE counter (firm int PRIMARY KEY, reached int)');
      await repository.query('INSERT INTO counter VALUES (1, 0)');
    }
    // The invoice is locked too, or two requests could each give it a number.
    const postByHand = (id: number) =>
      repository.manager.transaction(async (manager) => {
        const [{ firm, number }] = await manager.query(
          `SELECT firm, number FROM invoice_plain WHERE id = ${id} FOR UPDATE`,
        );
        if (number !== null) return;
        const [{ reached }] = await manager.query(
          `SELECT reached FROM counter WHERE firm = ${firm} FOR UPDATE`,
        );
        await manager.query(`UPDATE counter SET reached = ${reached + 1} WHERE firm = ${firm}`);
        await manager.update(repository.target, id, { status: 'posted', number: reached + 1 });
      });
    return quietly(
      async (total) => {
        const draft: ObjectLiteral = { firm: 1, status: 'draft', total: 0 };
        const { id } = await repository.save(draft);
        await repository.update(id, { total });
        await (when ? repository.update(id, { status: 'posted' }) : postByHand(id));
        await repository.update(id, { status: 'paid' });
      },
      async (turns) => {
        const rows = await repository.find({ order: { id: 'ASC' } });
        assert.deepEqual(
          rows.map(({ status, total, number }) => [status, total, number]),
          Array.from({ length: turns }, (_, index) => ['paid', index + 1, index + 1]),
        );
      },
    );
  };
  const times = await inTurns(
    `Create, edit, post and pay one invoice, ${database.type}`,
    'ms',
    {
      condition: await contender('condition'),
      function: await contender('function'),
      'hand-written locking': await contender(),
    },
    { rounds: ROUNDS, warmUp: WARM_UP },
  );
  for (const when of Object.keys(WHENS))
    report(
      `time under a ${when} to hand-written`,
      ratio(times[when], times['hand-written locking']),
    );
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
