import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  GaplessNumber,
  GeneratedValue,
  GenericGenerator,
  IdGeneratorService,
  IdGenModule,
  IdGenSubscriber,
  UuidGenerator,
} from 'nestjs-idgen';
import { Column, DataSource, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { mariadb, on, postgres, sqlite } from '../support/databases.js';
import { failure, item, times } from '../support/helpers.js';
import { start } from '../support/nest.js';

@Entity()
class Invoice {
  @PrimaryGeneratedColumn('uuid') @UuidGenerator({ version: 7 }) id: string;
  @Column({ nullable: true }) @GaplessNumber() number: number;
}

@Entity()
class Role {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ unique: true }) code: string;
}

@Entity()
class Setting {
  @PrimaryColumn() name: string;
}

const seeding = (useFactory: (ds: DataSource) => unknown) => ({
  provide: 'SEED',
  inject: [DataSource],
  useFactory,
});

on([postgres, mariadb, sqlite], "a provider's factory", (db) => {
  const typeOrm = async () =>
    TypeOrmModule.forRoot({
      ...(await db.fresh()).options,
      entities: [Invoice, Role, Setting],
      synchronize: true,
    });

  test.each([
    ['forRoot', () => IdGenModule.forRoot()],
    ['a slow forRootAsync', () => IdGenModule.forRootAsync({ useFactory: () => sleep(300, {}) })],
  ])('that writes at once gets its values under %s', async (_, idGen) => {
    const roles: any[] = [{ code: 'a' }, { code: 'b' }];
    const seed = seeding(({ manager }) =>
      Promise.all([
        manager.insert(Role, roles[0]),
        manager.upsert(Role, roles[1], ['code']),
        ...times(db.isServer ? 12 : 1, () => manager.save(new Invoice())),
      ]),
    );
    const app = await start([await typeOrm(), idGen()], [seed]);
    const { manager, subscribers } = app.get(DataSource);
    expect(await manager.find(Role, { order: { code: 'ASC' } })).toEqual(roles);
    const invoices = await manager.find(Invoice, { order: { number: 'ASC' } });
    expect(invoices.map(({ id, number }) => [id[14], number])).toEqual(
      times(db.isServer ? 12 : 1, (index) => ['7', index + 1]),
    );
    const ours = subscribers.filter((one) => one instanceof IdGenSubscriber);
    expect(ours.map((one) => one === app.get(IdGenSubscriber))).toEqual([true]);
  });

  test('whose transactions fill the pool does not hold up start-up', async () => {
    const seed = seeding((ds) =>
      Promise.all(
        times(db.isServer ? 12 : 1, () =>
          ds.transaction(async (manager) => {
            await manager.count(Invoice);
            await manager.save(new Invoice());
          }),
        ),
      ),
    );
    const app = await start([await typeOrm(), IdGenModule.forRoot()], [seed]);
    expect(await app.get(DataSource).manager.maximum(Invoice, 'number')).toBe(db.isServer ? 12 : 1);
  });

  test('that writes may be injected into a generator of other entities', async () => {
    @Injectable()
    class Codes {
      constructor(@Inject('SEED') private readonly role) {}
      generate = () => `after ${this.role.id}`;
    }
    const seed = seeding(({ manager }) => manager.save(Role, { code: 'a' }));
    const app = await start([
      await typeOrm(),
      IdGenModule.forRoot({
        generators: { code: Codes },
        imports: [{ module: class Seeds {}, providers: [seed], exports: ['SEED'] }],
      }),
    ]);
    expect(await app.get(IdGeneratorService).next('code')).toBe('after 1');
  });

  test('that gives the options may write entities without a generator', async () => {
    const useFactory = async ({ manager }: DataSource) => {
      await manager.save(Setting, { name: 'a' });
      await manager.insert(Setting, { name: 'b' });
      return {};
    };
    const app = await start([
      await typeOrm(),
      IdGenModule.forRootAsync({ inject: [DataSource], useFactory }),
    ]);
    expect(await app.get(DataSource).manager.count(Setting)).toBe(2);
  });
});

on([postgres, mariadb], 'a generator, while saves hold the whole pool,', (db) => {
  async function managerWith(generate: (repository) => Promise<string>) {
    @Injectable()
    class Codes {
      constructor(@InjectRepository(Setting) private readonly settings) {}
      generate = () => generate(this.settings);
    }
    const Item = item(GenericGenerator({ use: Codes }), { type: 'varchar' });
    const app = await start([
      TypeOrmModule.forRoot({
        ...(await db.fresh()).options,
        entities: [Item, Setting],
        synchronize: true,
      }),
      IdGenModule.forRoot({ timeoutMs: 500, imports: [TypeOrmModule.forFeature([Setting])] }),
    ]);
    return () => app.get(DataSource).manager.save(new Item());
  }

  test('fails after timeoutMs if it waits for that pool, and names the fix', async () => {
    let count = 0;
    const save = await managerWith(async (settings) => {
      await sleep(100);
      return `${await settings.count()}-${++count}`;
    });
    const saves = times(10, save);
    const results = await Promise.allSettled(saves);
    const failed = results.findIndex(({ status }) => status === 'rejected');
    await failure(saves[failed], 'TIMEOUT', 'Item.id', 'context.manager');
    expect((await save()).id).toMatch(/^0-/);
  });

  test('still works if it is only slow', async () => {
    let count = 0;
    const save = await managerWith(() => sleep(800, String(++count)));
    expect(new Set((await Promise.all(times(15, save))).map(({ id }) => id)).size).toBe(15);
  });
});
