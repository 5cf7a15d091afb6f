// The two ways of TypeORM 0.3 to say what a conflict does. TypeORM 1 has neither, so only
// the package suite runs this folder.
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { mysql, on, postgres, sqlite } from '../support/databases.js';
import { failure } from '../support/helpers.js';

function parts(...key: PropertyDecorator[]) {
  @Entity('part')
  class Part {
    id: number;
    @Column({ unique: true }) ref: string;
    @Column() name: string;
  }
  for (const decorate of [...key, GeneratedValue()]) decorate(Part.prototype, 'id');
  return Part;
}

on([postgres, mysql, sqlite], 'a conflict clause', (db) => {
  describe.each([
    ['a sequence', parts(PrimaryColumn('int'))],
    ['an adopted key', parts(PrimaryGeneratedColumn())],
  ])('beside %s', (_, Part) => {
    async function send(clause: (builder) => any) {
      const { manager } = await db.open([Part]);
      await manager.save(Part, { ref: 'a', name: 'old' });
      const rows: any[] = ['b', 'a', 'c'].map((ref) => ({ ref, name: 'new' }));
      await clause(manager.createQueryBuilder().insert().into(Part).values(rows)).execute();
      const [a, b, c] = await manager.find(Part, { order: { ref: 'ASC' } });
      expect([rows[0].id, rows[2].id, a.id]).toEqual([b.id, c.id, 1]);
      return [rows[1].id, a.name];
    }

    test('with columns and parameters updates as without the decorator', async () => {
      const clause = { conflict_target: ['ref'], columns: ['name'] };
      expect(await send((builder) => builder.orUpdate(clause).setParameter('name', 'set'))).toEqual(
        [1, 'set'],
      );
    });

    if (db !== mysql)
      test.each([
        ['(ref) DO NOTHING', [undefined, 'old']],
        ['("ref") DO UPDATE SET name = excluded.name', [1, 'new']],
        ["(ref) DO UPDATE SET name = 'never' WHERE 1 = 0", [1, 'old']],
      ])('as the text %s gives objects only ids that rows have', async (text, result) => {
        expect(await send((builder) => builder.onConflict(text))).toEqual(result);
      });
  });

  if (db !== mysql)
    test('as text is refused where it could skip a numbered row', async () => {
      const Part = parts(PrimaryColumn('int'));
      GaplessNumber()(Part.prototype, 'name');
      const { manager } = await db.open([Part]);
      const insert = (inside) =>
        inside
          .createQueryBuilder()
          .insert()
          .into(Part)
          .values({ ref: 'a' })
          .onConflict('(ref) DO NOTHING')
          .execute();
      await failure(manager.transaction(insert), 'UNSUPPORTED_WRITE', 'gap');
    });
});
