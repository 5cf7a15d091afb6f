import { GaplessNumber, GeneratedValue, SequenceGenerator } from 'nestjs-idgen';
import { ChildEntity, Column, Entity, PrimaryColumn, TableInheritance } from 'typeorm';
import { on, postgres, sqlite } from '../support/databases.js';
import { failure, item, refusedAtStart } from '../support/helpers.js';

const key = (sequenceName: string, initialValue: number) =>
  SequenceGenerator({ name: 'key', sequenceName, initialValue });

abstract class Keyed {
  @PrimaryColumn() @GeneratedValue({ generator: 'key' }) id: number;
}
@Entity()
@key('cat_ids', 100)
class Cat extends Keyed {}
@Entity()
@key('dog_ids', 5000)
class Dog extends Keyed {}
@Entity()
@key('puppy_ids', 9000)
class Puppy extends Dog {}
@Entity()
class Kitten extends Cat {}

on([postgres, sqlite], 'a name that several classes declare', (db) => {
  test('means the nearest declaration', async () => {
    const { manager } = await db.open([Cat, Dog, Puppy, Kitten]);
    const ids = [];
    for (const Pet of [Cat, Dog, Puppy, Kitten]) ids.push((await manager.save(new Pet())).id);
    expect(ids).toEqual([100, 5000, 9000, 101]);
  });

  test('is ambiguous where none is near', async () => {
    const { ids } = await db.open([Cat, Dog]);
    await failure(ids.next('key'), 'INVALID_ARGUMENT', /at Cat, Dog.*entity's class/);
    await refusedAtStart(
      db.open([Cat, Dog, item(GeneratedValue({ generator: 'key' }))]),
      /Item.id: generator "key" is defined in different ways at Cat, Dog/,
    );
  });

  test('gives the key of one table one counter', async () => {
    @Entity()
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    @key('pet_ids', 1)
    class Pet extends Keyed {}
    @ChildEntity()
    @key('fish_ids', 1)
    class Fish extends Pet {}
    const { manager } = await db.open([Pet, Fish]);
    expect([(await manager.save(new Pet())).id, (await manager.save(new Fish())).id]).toEqual([
      1, 2,
    ]);
  });

  test('is refused for gapless numbers, which would share one count', async () => {
    @Entity()
    class Bill extends Cat {
      @Column() @GaplessNumber({ name: 'no', format: 'B{seq}' }) number: string;
    }
    @Entity()
    class Refund extends Cat {
      @Column() @GaplessNumber({ name: 'no', format: 'R{seq}' }) number: string;
    }
    await refusedAtStart(db.open([Bill, Refund]), '"no" is defined in another way at Bill.number');
  });
});
