import { TypeOrmModule } from '@nestjs/typeorm';
import {
  GaplessNumber,
  GeneratedValue,
  IdGeneratorService,
  IdGenModule,
  idGenSubscriber,
  SequenceGenerator,
  TableGenerator,
} from 'nestjs-idgen';
import { attachIdGen } from 'nestjs-idgen/standalone';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { ALL, on, postgres } from '../support/databases.js';
import { item } from '../support/helpers.js';
import { start } from '../support/nest.js';

const logger = { log() {}, warn() {} };
const generators = { loose: { strategy: 'sequence' } } as const;
const DROP = { dropSchema: true, synchronize: true };

@Entity()
class Paper {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() @TableGenerator() shelf: number;
  @Column({ unique: true }) @GaplessNumber() number: number;
}
const FIRST = { id: 1, shelf: 1, number: 1 };

on(ALL, 'counters go with dropped tables', (db) => {
  test('in one application after another', async () => {
    const { options } = await db.fresh();
    for (let round = 0; round < 3; round++) {
      const app = await start([
        TypeOrmModule.forRoot({ ...options, ...DROP, entities: [Paper] }),
        IdGenModule.forRoot({ generators }),
      ]);
      expect(await app.get(DataSource).manager.save(new Paper())).toEqual(FIRST);
      expect(await app.get(IdGeneratorService).next('loose')).toBe(1);
      await app.close();
    }
  });

  test('while the application runs', async () => {
    const { ds, ids, warnings } = await db.open([Paper], { generators }, DROP);
    for (const drop of [
      () => ds.synchronize(true),
      () => ds.dropDatabase().then(() => ds.synchronize()),
      () => ds.destroy().then(() => ds.initialize()),
    ]) {
      await ds.manager.save(new Paper());
      await drop();
      expect(await ds.manager.save(new Paper())).toEqual(FIRST);
      expect(await ids.next('loose')).toBe(1);
    }
    expect(warnings).toEqual([]);
  });

  test('once only, where idGenSubscriber serves a seed first', async () => {
    const place = await db.fresh();
    for (let round = 0; round < 3; round++) {
      const subscribers = [idGenSubscriber({ logger, generators })];
      const ds = await place.connect([Paper], { ...DROP, subscribers });
      expect(await ds.manager.save(new Paper())).toEqual(FIRST);
      await ds.manager.clear(Paper);
      const ids = await attachIdGen(ds, { logger, generators });
      expect(await ids.next(Paper)).toBeGreaterThan(1);
      await ids.close();
      await ds.destroy();
    }
  });
});

on(postgres, 'after dropSchema, a sequence goes on', (db) => {
  const Item = item(GeneratedValue());
  const attach = async (ds: DataSource, options = {}) => {
    const ids = await attachIdGen(ds, { logger, ...options });
    afterTest(() => ids.close());
    return ids;
  };
  /** A database whose sequences have given their first ids. */
  const used = async (Entity = Item) => {
    const { place, ids, close } = await db.open([Entity], { generators });
    await Promise.all([ids.next(Entity), ids.next('loose')]);
    await close();
    return place;
  };

  test('in a schema that TypeORM did not clear', async () => {
    const Shared = item(SequenceGenerator({ schema: 'shared', sequenceName: 'ids' }));
    const { ds, ids } = await (await used(Shared)).open([Shared], {}, DROP);
    const id = await ids.next(Shared);
    expect(id).toBeGreaterThan(1);
    await ds.synchronize(true);
    expect(await ids.next(Shared)).toBeGreaterThan(id);
  });

  test('where a seed has stored rows', async () => {
    const ds = await (await used()).connect([Item], DROP);
    await ds.query("INSERT INTO item (id, name) VALUES (1, nextval('loose'))");
    const ids = await attach(ds, { generators });
    expect(Math.min(await ids.next(Item), await ids.next<number>('loose'))).toBeGreaterThan(1);
  });

  test('from where a migration put it', async () => {
    class Start1700000000000 {
      up = (runner) => runner.query("SELECT setval('item_seq', 7000)");
    }
    const migrations = [Start1700000000000];
    const { ids } = await (
      await used()
    ).open([Item], {}, { ...DROP, migrationsRun: true, migrations });
    expect(await ids.next(Item)).toBe(7001);
  });

  test('at a second attach, though no ledger tells of the first', async () => {
    const ds = await (await used()).connect([Item], DROP);
    const first = await attach(ds, { schema: 'validate' });
    expect(await first.next(Item)).toBe(1);
    await first.close();
    expect(await (await attach(ds, { schema: 'validate' })).next(Item)).toBeGreaterThan(1);
  });

  test('where another instance has started since', async () => {
    const place = await used();
    const ds = await place.connect([Item], DROP);
    const taken = await (await place.open([Item])).ids.next(Item);
    expect(await (await attach(ds)).next(Item)).toBeGreaterThan(taken);
  });

  test('among tenants, whose tables stay', async () => {
    const { ids } = await (await used()).open([Item], { currentSchema: () => undefined }, DROP);
    expect(await ids.next(Item)).toBeGreaterThan(1);
  });
});
