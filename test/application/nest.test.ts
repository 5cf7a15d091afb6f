import {
  type BeforeApplicationShutdown,
  Injectable,
  Module,
  type OnModuleInit,
  Scope,
} from '@nestjs/common';
import { getDataSourceToken, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  GeneratedValue,
  GenericGenerator,
  getIdGeneratorToken,
  IdGeneratorService,
  IdGenModule,
  InjectIdGenerator,
  SequenceGenerator,
} from 'nestjs-idgen';
import { IdGenHealthIndicator } from 'nestjs-idgen/terminus';
import { Column, DataSource, Entity, PrimaryColumn, Repository } from 'typeorm';
import { on, postgres } from '../support/databases.js';
import { failure, item, refusedAtStart } from '../support/helpers.js';
import { start } from '../support/nest.js';

on(postgres, 'IdGenModule', (db) => {
  const Item = item(GeneratedValue());
  const typeOrm = async (entities: any[], name?: string) =>
    TypeOrmModule.forRoot({ ...(await db.fresh()).options, name, entities, synchronize: true });

  test('serves from the first onModuleInit until the last hook before HTTP closes', async () => {
    const saved = [];
    @Injectable()
    class Seeder implements OnModuleInit, BeforeApplicationShutdown {
      constructor(
        private readonly ds: DataSource,
        private readonly ids: IdGeneratorService,
      ) {}
      async onModuleInit() {
        saved.push((await this.ds.manager.save(new Item())).id);
      }
      async beforeApplicationShutdown() {
        saved.push((await this.ids.nextMany(Item, 200)).at(-1));
      }
    }
    @Module({ providers: [Seeder] })
    class SeedModule {}
    const app = await start([
      { module: SeedModule, global: true },
      await typeOrm([Item]),
      IdGenModule.forRoot(),
    ]);
    const ids = app.get(IdGeneratorService);
    await app.close();
    expect(saved).toEqual([1, 201]);
    await failure(ids.next(Item), 'CLOSED');
  });

  test('serves each named data source with its own options, also from a factory', async () => {
    @Module({ providers: [{ provide: 'START', useValue: 700 }], exports: ['START'] })
    class SettingsModule {}
    @Injectable()
    class User {
      constructor(
        readonly main: IdGeneratorService,
        @InjectIdGenerator('billing') readonly billing: IdGeneratorService,
      ) {}
    }
    const billing = IdGenModule.forRootAsync({
      dataSource: 'billing',
      imports: [SettingsModule],
      inject: ['START'],
      useFactory: async (initialValue: number) => ({
        generators: { receipt: { strategy: 'sequence', initialValue } },
      }),
    });
    const app = await start(
      [await typeOrm([Item]), await typeOrm([Item], 'billing'), IdGenModule.forRoot(), billing],
      [User],
    );
    const user = app.get(User);
    expect(app.get(getIdGeneratorToken('billing'))).toBe(user.billing);
    expect([await user.main.next(Item), await user.billing.next('receipt')]).toEqual([1, 700]);
    expect((await app.get(getDataSourceToken('billing')).manager.save(new Item())).id).toBe(1);
    await failure(user.main.next('receipt'), 'UNKNOWN_GENERATOR');
    expect(() => IdGenModule.forRootAsync({ columns: {} } as any)).toThrow(
      /no option "columns"[^]*useFactory is missing/,
    );
  });

  describe('a generator class', () => {
    @Entity()
    class Product {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column() @GeneratedValue({ generator: 'sku' }) sku: string;
    }
    @Injectable()
    class SkuGenerator {
      constructor(
        @InjectRepository(Product) private readonly products: Repository<Product>,
        private readonly ids: IdGeneratorService,
      ) {}
      async generate({ entity }) {
        return `${entity.id}/${await this.products.count()}/${await this.ids.next('batch')}`;
      }
    }
    @Module({ imports: [TypeOrmModule.forFeature([Product])], providers: [SkuGenerator] })
    class ProductModule {}
    const generators = {
      sku: SkuGenerator,
      batch: { strategy: 'sequence', initialValue: 40 },
    } as const;

    test.each([
      [
        "the application's own provider",
        () => [ProductModule, IdGenModule.forRoot({ generators })],
      ],
      [
        'built by the module',
        () => [IdGenModule.forRoot({ generators, imports: [TypeOrmModule.forFeature([Product])] })],
      ],
    ])('injects repositories and the service, as %s', async (_, modules) => {
      const { manager } = (await start([await typeOrm([Product]), ...modules()])).get(DataSource);
      expect([
        (await manager.save(new Product())).sku,
        (await manager.save(new Product())).sku,
      ]).toEqual(['1/0/40', '2/1/41']);
    });

    test('whose dependencies nobody provides is refused with the fix', async () => {
      await refusedAtStart(
        start([await typeOrm([Product]), IdGenModule.forRoot({ generators })]),
        /Product.sku: SkuGenerator could not be created.*imports/,
      );
    });

    test('that is request-scoped, or injects something that is, is refused with the reason', async () => {
      @Injectable({ scope: Scope.REQUEST })
      class PerRequest {
        generate = () => 1;
      }
      @Injectable()
      class Dependent {
        constructor(readonly request: PerRequest) {}
        generate = () => 1;
      }
      for (const [use, providers] of [
        [PerRequest, []],
        [Dependent, [PerRequest, Dependent]],
        [Dependent, [PerRequest]],
      ] as any)
        await refusedAtStart(
          start(
            [await typeOrm([item(GenericGenerator({ use }))]), IdGenModule.forRoot()],
            providers,
          ),
          /Item.id: \w+ is request-scoped.*singleton/,
        );
    });
  });

  test("the health indicator follows the counters, and warnings reach Nest's logger", async () => {
    const Small = item(SequenceGenerator({ initialValue: 100 }), { type: 'smallint' });
    const warnings = [];
    const logger = { log() {}, error() {}, warn: (...words) => warnings.push(words) };
    const app = await start(
      [await typeOrm([Small]), IdGenModule.forRoot()],
      [IdGenHealthIndicator],
      logger,
    );
    const check = async () => (await app.get(IdGenHealthIndicator).check()).idgen;
    expect(await check()).toEqual({ status: 'up', counters: {} });

    await app.get(DataSource).query('INSERT INTO item (id) VALUES (30000)');
    expect(await check()).toEqual({ status: 'down', counters: { item_seq: 'drift' } });
    await app.get(IdGeneratorService).resync();
    expect(await check()).toEqual({ status: 'up', counters: { item_seq: 'near-exhaustion' } });
    await app.get(IdGeneratorService).next(Small);
    expect(warnings).toEqual([[expect.stringContaining('91% of its range'), 'IdGen']]);
  });
});
