// Does large work on an invoice table under a small heap, and prints what it stored.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { attachIdGen, GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';

const [options, work] = [JSON.parse(process.argv[2]), process.argv[3]];
const when = (invoice) => invoice.status === 'posted';

class Invoice {}
for (const [property, ...decorators] of [
  ['id', PrimaryColumn('int'), GeneratedValue()],
  ['status', Column('varchar', { default: 'draft' })],
  ['note', Column('varchar', { default: '' })],
  ['number', Column('int', { nullable: true }), GaplessNumber(work === 'update' ? { when } : {})],
])
  for (const decorate of decorators) decorate(Invoice.prototype, property);
Entity('invoice')(Invoice);

const ds = await new DataSource({
  ...options,
  entities: [Invoice],
  synchronize: true,
}).initialize();
const ids = await attachIdGen(ds, { logger: { log() {}, warn() {} } });

function* rows(count) {
  for (let index = 0; index < count; index++) yield { note: `row ${index}` };
}

const WORK = {
  async stream() {
    await ids.insertStream(Invoice, rows(300_000));
    return ds.manager.maximum(Invoice, 'number');
  },
  async update() {
    await ids.insertStream(Invoice, rows(200_000));
    return (await ds.manager.update(Invoice, { status: 'draft' }, { note: 'seen' })).affected;
  },
  // Gives how many of 100 saved objects their open transaction still holds.
  transaction: () =>
    ds.transaction(async (manager) => {
      const saved = [];
      for (const row of rows(100)) saved.push(new WeakRef(await manager.save(Invoice, row)));
      await manager.count(Invoice);
      await nextTurn();
      globalThis.gc();
      return saved.slice(0, -1).filter((held) => held.deref()).length;
    }),
};

console.log(await WORK[work]());
await ids.close();
await ds.destroy();
