import { Test } from '@nestjs/testing';
import {
  CreationTimestamp,
  GaplessNumber,
  GeneratedValue,
  IdGeneratorService,
  PrefixedId,
  SequenceGenerator,
  TypeId,
  Ulid,
} from 'nestjs-idgen';
import { IdGenTestingModule } from 'nestjs-idgen/testing';
import { Column, Entity, OneToMany, PrimaryColumn } from 'typeorm';
import { failure, item } from '../support/helpers.js';

@Entity()
class Line {
  @PrimaryColumn('bigint') @GeneratedValue() id: string;
}

@Entity()
class Order {
  @PrimaryColumn() @SequenceGenerator({ name: 'order_gen', initialValue: 100 }) id: number;
  @Column() @GeneratedValue() token: string;
  @Column()
  @GaplessNumber({ format: '{scope}-{yyyy}-{seq:2}', scope: (order: Order) => order.tenant })
  number: string;
  @Column() @PrefixedId({ prefix: 'o_', length: 4 }) code: string;
  @Column() @TypeId('order') typed: string;
  @Column() @Ulid() sortable: string;
  @Column() @CreationTimestamp() createdAt: Date;
  @OneToMany(() => Line, 'order', { cascade: true }) lines: Partial<Line>[];
  tenant: string;
}

async function service() {
  const testing = IdGenTestingModule.forRoot({
    entities: [Order],
    generators: { ticket: { strategy: 'sequence', format: 'T{seq}' } },
  });
  return (await Test.createTestingModule({ imports: [testing] }).compile()).get(IdGeneratorService);
}

test.each([1, 2])(
  'the testing module gives the same values in the right shapes, run %i',
  async () => {
    const ids = await service();
    expect(await ids.insertAll(Order, [{ tenant: 'a', lines: [{}, { id: '9' }, {}] }])).toEqual([
      {
        id: 100,
        token: '00000000-0000-4000-8000-000000000001',
        number: 'a-2000-01',
        code: 'o_0001',
        typed: 'order_00000000000000000000000001',
        sortable: '00000000000000000000000001',
        createdAt: new Date('2000-01-01'),
        tenant: 'a',
        lines: [{ id: '1' }, { id: '9' }, { id: '2' }],
      },
    ]);
    expect([
      await ids.next(Order),
      await ids.next('order_gen'),
      await ids.nextMany('ticket', 2),
      await ids.nextSequenceValue('any'),
    ]).toEqual([101, 102, ['T1', 'T2'], 1]);
  },
);

test('the testing module has clean reports', async () => {
  const ids = await service();
  await ids.insertAll(Order, [{ tenant: 'a' }]);
  const clean = { name: 'Order.number', ok: true, series: [], malformed: [], isTruncated: false };
  expect([await ids.audit(Order), await ids.audit('Order')]).toEqual([clean, clean]);
  expect([await ids.status(), await ids.resync('ticket')]).toEqual([[], []]);
  await failure(ids.audit(Line), 'UNKNOWN_GENERATOR', 'Line is no gapless number');
  await failure(ids.audit(Order, { property: 'code' }), 'UNKNOWN_GENERATOR', 'Order.code');
  await failure(ids.audit('ticket'), 'UNKNOWN_GENERATOR');
});

test('the testing module refuses what the real service refuses', async () => {
  const ids = await service();
  await failure(ids.next('nowhere'), 'UNKNOWN_GENERATOR');
  await failure(ids.nextMany(Order, -1), 'INVALID_ARGUMENT');
  await failure(ids.assign(new Order()), 'MISSING_SCOPE');
  await failure(ids.next(item(GeneratedValue({ strategy: 'identity' }))), 'NOT_AVAILABLE_AHEAD');
});
