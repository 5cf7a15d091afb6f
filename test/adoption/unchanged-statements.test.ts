// An adopted key on PostgreSQL leaves these writes to TypeORM, and the objects must still be right.
import { GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { byHand, on, postgres } from '../support/databases.js';
import { failure, rolledBack } from '../support/helpers.js';

@Entity()
class Member {
  @PrimaryGeneratedColumn() @GeneratedValue() id: number;
  @Column({ nullable: true }) email: string;
  @Column({ type: 'date', default: '2020-02-03' }) since: string;
  @Column({ type: 'simple-array', default: 'a,b' }) tags: string[];
}

on(postgres, 'a write that needs no value from us', (db) => {
  async function opened(...more: string[]) {
    const { open } = await byHand(
      db,
      `CREATE TABLE member (id serial PRIMARY KEY, email text UNIQUE,
       since date NOT NULL DEFAULT '2020-02-03', tags text NOT NULL DEFAULT 'a,b')`,
      "INSERT INTO member (email) VALUES ('first'), ('second')",
      ...more,
    );
    return open([Member]);
  }

  test('gives an upserted object what a reload gives', async () => {
    const { manager } = await opened();
    for (const email of ['second', 'third']) {
      const member: any = { email };
      const { identifiers, generatedMaps } = await manager.upsert(Member, member, ['email']);
      const { id, since, tags } = await manager.findOneByOrFail(Member, { email });
      expect([since, tags]).toEqual(['2020-02-03', ['a', 'b']]);
      expect(member).toEqual({ id, email, since, tags });
      expect([identifiers, generatedMaps]).toEqual([[{ id }], [{ id, since, tags }]]);
    }
  });

  test('finds the row of an upsert that a trigger skips as redundant', async () => {
    const { manager } = await opened(
      'CREATE TRIGGER same BEFORE UPDATE ON member FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()',
    );
    const { identifiers } = await manager.upsert(Member, { email: 'second' }, ['email']);
    expect(identifiers).toEqual([{ id: 2 }]);
  });

  test.each(['save', 'insert'])('lets an object from %s be inserted again', async (method) => {
    const { manager } = await opened();
    const member: any = {};
    await manager[method](Member, member);
    expect(member.id).toBe(3);
    await manager.insert(Member, member);
    expect([member.id, await manager.count(Member)]).toEqual([4, 4]);
  });

  test('keeps its id through a rollback', async () => {
    const { manager } = await opened();
    const member = new Member();
    await rolledBack(manager, (inside) => inside.save(member));
    await manager.save(member);
    expect([member.id, await manager.countBy(Member, { id: 3 })]).toEqual([3, 1]);
  });

  test.each(['save', 'insert'])('warns when %s meets an imported id', async (method) => {
    const { manager, warnings } = await opened();
    await manager.query('INSERT INTO member (id) VALUES (3)');
    await failure(manager[method](Member, {}), '23505');
    expect(warnings).toEqual([expect.stringContaining('nestjs-idgen resync')]);
  });
});
