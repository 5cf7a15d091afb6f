import { GaplessNumber, GeneratedValue, IdGeneratorService, TableGenerator } from 'nestjs-idgen';
import { IdGenTestingModule, resetIdGen } from 'nestjs-idgen/testing';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { ALL, on } from '../support/databases.js';
import { failure, item, times } from '../support/helpers.js';
import { start } from '../support/nest.js';

on(ALL, 'resetIdGen', (db) => {
  @Entity()
  class Paper {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column() @TableGenerator() shelf: number;
    @Column() @GaplessNumber() number: number;
  }
  @Entity()
  class Adopted {
    @PrimaryGeneratedColumn() @GeneratedValue() id: number;
  }
  const Identity = item(GeneratedValue({ strategy: 'identity' }), undefined, 'counted');
  const shared = () => GeneratedValue({ generator: 'shared' });
  const [Emptied, Kept] = [item(shared(), undefined, 'emptied'), item(shared(), undefined, 'kept')];

  test('sets the counters of empty tables back, and no others', async () => {
    const entities: any[] = [Paper, Adopted, Identity, Emptied, Kept];
    const { ids, manager } = await db.open(entities, {
      generators: { shared: { strategy: 'sequence' }, loose: { strategy: 'sequence' } },
    });
    for (let round = 1; round <= 2; round++) {
      for (const Entity of entities)
        await manager.save(
          Entity,
          times(70, () => ({ name: 'a' })),
        );
      const loose = await ids.next<number>('loose');
      for (const Entity of entities.slice(0, -1)) await manager.clear(Entity);
      await resetIdGen(ids);
      expect(ids.stats().filter(({ held }) => held > 0)).toEqual([]);
      expect(
        await manager.save([
          new Paper(),
          new Adopted(),
          Object.assign(new Identity(), { name: 'a' }),
        ]),
      ).toMatchObject([{ id: 1, shelf: 1, number: 1 }, { id: 1 }, { id: 1 }]);
      expect([
        (await ids.next(Emptied)) > 140 * round,
        (await ids.next<number>('loose')) > loose,
      ]).toEqual([true, true]);
    }
  });
});

test('resetIdGen starts the testing module over, and refuses a stranger', async () => {
  const Item = item(GeneratedValue());
  const ids = (await start([IdGenTestingModule.forRoot()])).get(IdGeneratorService);
  await ids.nextMany(Item, 3);
  await resetIdGen(ids);
  expect(await ids.next(Item)).toBe(1);
  await failure(resetIdGen({} as any), 'INVALID_ARGUMENT');
});
