import assert from 'node:assert/strict';
import {
  attachIdGen,
  GaplessNumber,
  GeneratedValue,
  SequenceGenerator,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import { Column, DataSource, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { PGliteDriver } from 'typeorm-pglite';

function entity(name, decorate, key = PrimaryColumn('int')) {
  const { [name]: target } = { [name]: class {} };
  for (const decorator of [decorate, key]) decorator(target.prototype, 'id');
  const types = { name: 'text', at: 'timestamptz', flag: 'boolean', data: 'jsonb', bytes: 'bytea' };
  for (const [property, type] of Object.entries(types))
    Column({ type, nullable: true })(target.prototype, property);
  Entity(name)(target);
  return target;
}

const Ticket = entity('ticket', TableGenerator({ allocationSize: 1 }));
const Bill = entity('bill', GaplessNumber());
const counted = [
  entity('item', SequenceGenerator()),
  entity('part', TableGenerator({ table: 'parts' })),
  entity('tag', GeneratedValue(), PrimaryGeneratedColumn()),
  Ticket,
];
const entities = [...counted, Bill];

async function open(options) {
  const { driver } = new PGliteDriver({ dataDir: process.argv[2] });
  const ds = new DataSource({ type: 'postgres', driver, entities, synchronize: true, ...options });
  await ds.initialize();
  return { ds, ids: await attachIdGen(ds, { logger: { log() {}, warn: console.error } }) };
}

const given = new Map(entities.map((target) => [target, new Set()]));
function note(target, values) {
  for (const id of values) {
    assert.ok(Number.isInteger(id) && !given.get(target).has(id), `${target.name} ${id}`);
    given.get(target).add(id);
  }
}
const idsOf = (rows) => rows.map(({ id }) => id);
const cells = {
  name: 'a "b" \\',
  at: new Date(1e12),
  flag: true,
  data: { list: [1, '"'] },
  bytes: Buffer.from([0, 255]),
};
const rows = (target, length) => Array.from({ length }, () => Object.assign(new target(), cells));
const rolledBack = (manager, work) =>
  assert.rejects(
    manager.transaction(async (inside) => {
      await work(inside);
      throw new Error('undone');
    }),
    /undone/,
  );

let { ds, ids } = await open();
for (const target of entities) {
  note(target, idsOf(await ds.manager.save(rows(target, 1))));
  note(target, idsOf(await ds.manager.save(rows(target, 300))));
  const bulk = rows(target, 1500);
  await ids.insertAll(target, bulk);
  note(target, idsOf(bulk));
  const stored = await ds.manager.findOneBy(target, { id: bulk.at(-1).id });
  assert.deepEqual({ ...stored, bytes: Buffer.from(stored.bytes) }, { ...bulk.at(-1) });
  const saves = Array.from({ length: 4 }, () => ds.manager.save(new target()));
  note(target, idsOf(await Promise.all(saves)));

  // Neither a refill nor a counter's move commits the caller's work.
  await rolledBack(ds.manager, async (manager) => {
    const saved = await manager.save(rows(target, 200));
    if (target === Bill) return;
    note(target, idsOf(saved));
    await ids.resync();
    await rolledBack(manager, async () => note(target, await ids.nextMany(target, 200)));
  });
  assert.equal(await ds.manager.count(target), 1805);
}
assert.equal((await ds.manager.save(new Bill())).id, 1806);

// This COMMIT rolls back.
await ds.transaction(async (manager) => {
  note(Ticket, await ids.nextMany(Ticket, 5));
  await assert.rejects(manager.query('SELECT 1 / 0'));
});

// The database outlives the module, and a new instance knows only what is stored.
await ids.close();
assert.equal(await ds.manager.count(Bill), 1806);
await ds.destroy();
({ ds, ids } = await open());
for (const target of counted) note(target, await ids.nextMany(target, 500));

await ds.synchronize(true);
for (const target of entities) {
  await rolledBack(ds.manager, (manager) => manager.save(new target()));
  await ds.manager.save(new target());
  assert.equal(await ds.manager.count(target), 1);
}
await ds.destroy();

({ ds, ids } = await open({ dropSchema: true }));
assert.equal((await ds.manager.save(new Bill())).id, 1);
for (const target of counted) assert.ok((await ds.manager.save(new target())).id > 0);
await ids.close();
await ds.destroy();
console.log('done');
