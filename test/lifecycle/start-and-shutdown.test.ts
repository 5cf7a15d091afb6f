import { Global, Injectable, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  GaplessNumber,
  GeneratedValue,
  GenericGenerator,
  IdGeneratorService,
  IdGenModule,
  idGenSubscriber,
  SnowflakeId,
  TableGenerator,
} from 'nestjs-idgen';
import { attachIdGen } from 'nestjs-idgen/standalone';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { project, run } from '../support/command.js';
import { ALL, on, postgres, SERVERS, sqlite } from '../support/databases.js';
import { failure, item, range, refusedAtStart, times } from '../support/helpers.js';
import { start } from '../support/nest.js';

@Entity()
class Paper {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() @TableGenerator() shelf: number;
  @Column() @GaplessNumber() number: number;
  @Column() @SnowflakeId() flake: string;
}

const quiet = { log() {}, warn() {} };

on([postgres, sqlite], 'under Nest', (db) => {
  test('a hook that runs after ours still gets its id, and the end leaves nothing open', async () => {
    const place = await db.fresh();
    const Item = item(GeneratedValue());
    @Injectable()
    class Farewell {
      constructor(private readonly ds: DataSource) {}
      onApplicationShutdown = () => this.ds.manager.save(times(60, () => new Item()));
    }
    @Global()
    @Module({ providers: [Farewell] })
    class FarewellModule {}
    const app = await start([
      TypeOrmModule.forRoot({ ...place.options, entities: [Item], synchronize: true }),
      FarewellModule,
      IdGenModule.forRoot(),
    ]);
    const ids = app.get(IdGeneratorService);
    await app.close();
    expect(await place.sql('SELECT id FROM item ORDER BY id')).toEqual(
      range(1, 60).map((id) => ({ id })),
    );
    await failure(ids.next(Item), 'CLOSED');
  });

  test('manualInitialization starts, and checks and works once the application connects', async () => {
    const options = {
      ...(await db.fresh()).options,
      entities: [Paper],
      manualInitialization: true,
    };
    const open = (synchronize: boolean, ours = {}) =>
      start([TypeOrmModule.forRoot({ ...options, synchronize }), IdGenModule.forRoot(ours)]);
    await refusedAtStart(open(true, { warnAt: 7 }), 'warnAt');
    const strict = await open(false);
    await refusedAtStart(strict.get(DataSource).initialize(), 'paper_seq does not exist');
    expect(strict.get(DataSource).isInitialized).toBe(false);
    await strict.close();

    const app = await open(true);
    await failure(app.get(IdGeneratorService).next(Paper), 'CLOSED', 'initialize()');
    await app.get(DataSource).initialize();
    expect(await app.get(DataSource).manager.save(new Paper())).toMatchObject({ id: 1, number: 1 });
  });
});

on(ALL, 'a data source', (db) => {
  test('goes on after destroy and initialize', async () => {
    const { ds, ids } = await db.open([Paper]);
    const papers = [];
    for (let round = 0; round < 3; round++) {
      papers.push(await ds.manager.save(new Paper()), await ds.manager.save(new Paper()));
      await ids.next(Paper);
      await ds.destroy();
      await ds.initialize();
    }
    expect(papers.map(({ number }) => number)).toEqual(range(1, 6));
    expect(await ds.manager.count(Paper)).toBe(6);
    await ids.close();
    await ds.destroy();
    expect((await ds.initialize()).subscribers).toEqual([]);
  });

  test('recovers from synchronize(true)', async () => {
    const { ds, ids } = await db.open([Paper]);
    for (let round = 0; round < 2; round++) {
      for (let count = 1; count <= 120; count++)
        expect((await ds.manager.save(new Paper())).number).toBe(count);
      expect((await ids.status()).filter(({ state }) => state !== 'ok')).toEqual([]);
      await ds.synchronize(true);
    }
  });
});

on([...SERVERS, sqlite], 'idGenSubscriber', (db) => {
  const Item = item(GeneratedValue());
  const migration = (name: string, up) =>
    class {
      name = `${name}1700000000000`;
      up = up;
      down() {}
    };
  const SCHEMA = [
    'CREATE TABLE item (id int PRIMARY KEY, name varchar(255))',
    ...(db.hasSequences
      ? ['CREATE SEQUENCE item_seq INCREMENT BY 50']
      : ['CREATE TABLE item_seq (next_val bigint)', 'INSERT INTO item_seq VALUES (1)']),
  ];
  const seed = async (runner) => {
    for (const statement of SCHEMA) await runner.query(statement);
    await runner.manager.save(times(70, () => new Item()));
  };
  const optionsWith = (up, ours = {}) => ({
    synchronize: false,
    migrationsRun: true,
    migrations: [migration('Seed', up)],
    subscribers: [idGenSubscriber({ logger: quiet, ...ours })],
  });

  test('serves a migration from what it has not committed, then a seed, then gives way', async () => {
    const ds = await (await db.fresh()).connect([Item], optionsWith(seed));
    expect((await ds.manager.find(Item, { order: { id: 'ASC' } })).map(({ id }) => id)).toEqual(
      range(1, 70),
    );
    expect((await ds.manager.save(new Item())).id).toBeGreaterThan(70);
    const ids = await attachIdGen(ds);
    afterTest(() => ids.close());
    await ds.manager.save(new Item());
    expect(ids.stats()[0].issued).toBe(1);
    await refusedAtStart(attachIdGen(ds), 'already has an id generator');
  });

  test('creates counters where it may, and reports a mistake only to a write', async () => {
    class NeedsNest {
      constructor(readonly dependency: object) {}
      generate = () => 1;
    }
    const Other = item(GenericGenerator({ use: NeedsNest }), undefined, 'other');
    const up = async (runner) => {
      await runner.query(SCHEMA[0]);
      await runner.manager.save(new Item());
    };
    const ds = await (
      await db.fresh()
    ).connect([Item, Other], optionsWith(up, { schema: 'create' }));
    expect(await ds.manager.find(Item)).toEqual([{ id: 1, name: null }]);
    await failure(ds.manager.save(new Other()), 'GENERATOR_FAILED', 'options.instances');

    const Broken = item(GeneratedValue({ generator: 'nowhere' }));
    const broken = await (
      await db.fresh()
    ).connect(
      [Broken],
      optionsWith((runner) => runner.query(SCHEMA[0])),
    );
    await refusedAtStart(broken.manager.save(new Broken()), 'nowhere');
  });

  if (db === postgres)
    test("serves TypeORM's own command", async () => {
      const place = await db.fresh();
      const { folder } = project({
        'source.mjs': `
          import { idGenSubscriber } from 'nestjs-idgen/standalone';
          import { DataSource, EntitySchema } from 'typeorm';
          const Item = new EntitySchema({ name: 'item', columns: { id: { type: 'int', primary: true } } });
          class Seed1700000000000 {
            async up(runner) {
              await runner.query(${JSON.stringify(SCHEMA.join(';'))});
              await runner.manager.save(Item, [{}, {}]);
            }
          }
          const subscribers = [idGenSubscriber({ columns: { 'item.id': { strategy: 'sequence' } } })];
          export default new DataSource({ ...${JSON.stringify(place.options)}, entities: [Item], migrations: [Seed1700000000000], subscribers });`,
      });
      const words = ['node_modules/typeorm/cli.js', 'migration:run', '-d', 'source.mjs'];
      expect(await run(process.execPath, words, { cwd: folder })).toMatchObject({
        exitCode: 0,
        stderr: '',
      });
      expect(await place.sql('SELECT id FROM item ORDER BY id')).toEqual([{ id: 1 }, { id: 2 }]);
    });
});
