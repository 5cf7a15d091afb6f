import { Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  GeneratedValue,
  GenericGenerator,
  getGeneratorToken,
  IdGeneratorService,
  IdGenModule,
  InjectGenerator,
  type NamedGenerator,
} from 'nestjs-idgen';
import { IdGenTestingModule } from 'nestjs-idgen/testing';
import { Column, DataSource, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { on, sqlite } from '../support/databases.js';
import { failure, item, refusedAtStart } from '../support/helpers.js';
import { start } from '../support/nest.js';

const generators = { ticket_no: { strategy: 'sequence', format: 'T-{seq}' } } as const;

@Entity()
class Ticket {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() @GeneratedValue({ generator: 'ticket_no' }) number: string;
}

@Injectable()
class Desk {
  constructor(@InjectGenerator('ticket_no') readonly numbers: NamedGenerator<string>) {}
}

@Module({ imports: [IdGenModule.forFeature({ generators })], providers: [Desk] })
class TicketsModule {}

on(sqlite, 'named generators', (db) => {
  const typeOrm = async (entities: any[] = [Ticket], name?: string) =>
    TypeOrmModule.forRoot({ ...(await db.fresh()).options, name, entities, synchronize: true });
  const WAYS: [string, () => any][] = [
    ['forRoot', () => ({ imports: [IdGenModule.forRoot({ generators })], providers: [Desk] })],
    ['forFeature', () => ({ imports: [TicketsModule, IdGenModule.forRoot({ global: false })] })],
    [
      'forRootAsync',
      () => ({
        imports: [IdGenModule.forRootAsync({ generators, useFactory: async () => ({}) })],
        providers: [Desk],
      }),
    ],
    [
      'a second forRoot',
      () => ({
        imports: [IdGenModule.forRoot(), IdGenModule.forRoot({ generators })],
        providers: [Desk],
      }),
    ],
    [
      'forFeature beside forRootAsync',
      () => ({
        imports: [IdGenModule.forRootAsync({ useFactory: async () => ({}) }), TicketsModule],
      }),
    ],
  ];

  test.each(WAYS)('from %s are injected, and share their count with save', async (_, way) => {
    const app = await start([await typeOrm(), ...way().imports], way().providers);
    const { numbers } = app.get(Desk);
    expect([await numbers.next(), await numbers.nextMany(2)]).toEqual(['T-1', ['T-2', 'T-3']]);
    expect((await app.get(DataSource).manager.save(new Ticket())).number).toBe('T-4');
  });

  test.each(WAYS)('from %s can be overridden, for every way of writing', async (_, way) => {
    const app = await Test.createTestingModule({
      ...way(),
      imports: [await typeOrm(), ...way().imports],
    })
      .overrideProvider(getGeneratorToken('ticket_no'))
      .useValue({ generate: () => 'FIXED' })
      .compile();
    afterTest(() => app.close());
    const ids = app.get(IdGeneratorService);
    expect(await app.get(DataSource).manager.save(new Ticket())).toEqual({
      id: 1,
      number: 'FIXED',
    });
    expect(await ids.insertAll(Ticket, [{}])).toEqual([{ id: 2, number: 'FIXED' }]);
    expect([await ids.next('ticket_no'), await app.get(Desk).numbers.next()]).toEqual([
      'FIXED',
      'FIXED',
    ]);
  });

  test("a feature's class gets the feature's own dependencies", async () => {
    @Injectable()
    class Prefix {
      text = 'own';
    }
    @Module({ providers: [Prefix], exports: [Prefix] })
    class PrefixModule {}
    @Injectable()
    class Numbers {
      constructor(readonly prefix: Prefix) {}
      generate = () => this.prefix.text;
    }
    const app = await start([
      await typeOrm(),
      IdGenModule.forRoot(),
      IdGenModule.forFeature({ generators: { ticket_no: Numbers }, imports: [PrefixModule] }),
    ]);
    expect((await app.get(DataSource).manager.save(new Ticket())).number).toBe('own');
  });

  test('of gapless numbers peek and set their count', async () => {
    const gapless = { ticket_no: { strategy: 'gapless', format: 'T-{seq}' } } as const;
    const app = await start(
      [await typeOrm(), IdGenModule.forRoot({ generators: gapless })],
      [Desk],
    );
    const { numbers } = app.get(Desk);
    await numbers.setNext(480);
    expect([await numbers.peek(), await numbers.peek()]).toEqual(['T-480', 'T-480']);
    expect((await app.get(DataSource).manager.save(new Ticket())).number).toBe('T-480');
  });

  test('each data source has its own', async () => {
    const billing = { ticket_no: { strategy: 'sequence', format: 'B-{seq}' } } as const;
    @Injectable()
    class Billing {
      constructor(@InjectGenerator('ticket_no', 'billing') readonly numbers: NamedGenerator) {}
    }
    const app = await start(
      [
        await typeOrm(),
        await typeOrm([], 'billing'),
        IdGenModule.forRoot(),
        IdGenModule.forRoot({ dataSource: 'billing' }),
        TicketsModule,
        IdGenModule.forFeature({ generators: billing }, 'billing'),
      ],
      [Billing],
    );
    expect([
      await app.get(Desk).numbers.next(),
      await app.get(Billing).numbers.next(),
      await app.get(getGeneratorToken('ticket_no', 'billing')).next(),
    ]).toEqual(['T-1', 'B-1', 'B-2']);
  });

  test('one name may be defined twice alike, but not differently', async () => {
    const withFormat = async (format: string) =>
      start([
        await typeOrm(),
        TicketsModule,
        IdGenModule.forRoot({ generators: { ticket_no: { strategy: 'sequence', format } } }),
      ]);
    const app = await withFormat('T-{seq}');
    expect(await app.get(Desk).numbers.next()).toBe('T-1');
    await app.close();
    await refusedAtStart(withFormat('U-{seq}'), '"ticket_no" is defined in another way');
    expect(() => IdGenModule.forFeature({ schema: 'none' } as any)).toThrow('no option "schema"');
  });

  test('of several roots all work, and options that disagree get a warning', async () => {
    @Module({ providers: [{ provide: 'TEXT', useValue: 'imported' }], exports: ['TEXT'] })
    class TextModule {}
    @Injectable()
    class Texts {
      constructor(@Inject('TEXT') readonly text: string) {}
      generate = () => this.text;
    }
    const Item = item(GenericGenerator({ use: Texts }), { type: 'varchar' });
    const warnings = [];
    const app = await start(
      [
        await typeOrm([Ticket, Item]),
        IdGenModule.forRoot({ generators, warnAt: 0.5, maxPrefetch: 0 }),
        IdGenModule.forRootAsync({
          imports: [TextModule],
          async useFactory() {
            await new Promise((resolve) => setTimeout(resolve, 100));
            return {
              generators: { late: { strategy: 'sequence', initialValue: 70 } },
              columns: { 'Item.name': 'ticket_no' },
              warnAt: 0.6,
              maxPrefetch: 0,
            };
          },
        }),
      ],
      [],
      { log() {}, error() {}, warn: (message) => warnings.push(message) },
    );
    const ids = app.get(IdGeneratorService);
    expect([await ids.next('ticket_no'), await ids.next('late')]).toEqual(['T-1', 70]);
    expect(await app.get(DataSource).manager.save(new Item())).toEqual({
      id: 'imported',
      name: 'T-2',
    });
    expect(warnings).toEqual([expect.stringContaining('disagree on warnAt')]);
  });

  test('of a lazy module work once the root lists them, and the error says so', async () => {
    const numbersWith = async (options: object) => {
      const app = await start([await typeOrm([]), IdGenModule.forRoot(options)]);
      @Module({ imports: [IdGenModule.forFeature({ generators })], providers: [Desk] })
      class LazyModule {}
      const lazy = await app.get(LazyModuleLoader).load(() => LazyModule);
      return lazy.get(Desk).numbers;
    };
    await failure((await numbersWith({})).next(), 'UNKNOWN_GENERATOR', /lazy-loaded.*forRoot/);
    expect(await (await numbersWith({ generators })).next()).toBe('T-1');
  });

  test('a data source without a generated column gets no other subscriber than ours', async () => {
    @Entity()
    class Plain {
      @PrimaryGeneratedColumn() id: number;
    }
    const app = await start([
      await typeOrm([Plain]),
      IdGenModule.forRoot({ generators: { code: { strategy: 'ulid' } } }),
    ]);
    expect(await app.get(IdGeneratorService).next('code')).toHaveLength(26);
    expect(app.get(DataSource).subscribers).toHaveLength(1);
  });
});

test('the testing module serves feature modules', async () => {
  const app = await start([TicketsModule, IdGenTestingModule.forRoot()]);
  expect(await app.get(Desk).numbers.next()).toBe('T-1');
  expect(await app.get(IdGeneratorService).assign(new Ticket())).toEqual({ id: 1, number: 'T-2' });
});
