// Tables with what TypeORM never creates: triggers, cached sequences and narrow keys.
import { GeneratedValue, UpdateTimestamp } from 'nestjs-idgen/standalone';
import {
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { byHand, mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { times } from '../support/helpers.js';

@Entity('tag')
class Tag {
  @PrimaryGeneratedColumn() @GeneratedValue() id: number;
  @Column({ nullable: true }) name: string;
}

const trigger = (event: string, table: string, body: string) => [
  `CREATE FUNCTION act() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body} END $$`,
  `CREATE TRIGGER act BEFORE ${event} ON ${table} FOR EACH ROW EXECUTE FUNCTION act()`,
];

on(postgres, 'an adopted key under a trigger that returns NULL', (db) => {
  @Entity('note')
  class Note {
    @PrimaryGeneratedColumn() @GeneratedValue() id: number;
    @ManyToOne(() => Tag, { cascade: true }) tag: Tag;
  }
  const ROUTE = 'INSERT INTO tag_new VALUES (NEW.*); RETURN NULL;';
  const lived = (body: string) =>
    byHand(
      db,
      'CREATE TABLE tag (id serial PRIMARY KEY, name text)',
      'CREATE TABLE tag_new () INHERITS (tag)',
      'CREATE TABLE note (id serial PRIMARY KEY, "tagId" int)',
      "INSERT INTO tag (name) VALUES ('old'), ('older')",
      ...trigger('INSERT', 'tag', body),
    );

  test.each([
    ['every row', ROUTE],
    ['some rows', `IF NEW.id % 2 = 1 THEN ${ROUTE} END IF; RETURN NEW;`],
    ['by dynamic SQL', "EXECUTE 'INSERT INTO tag_new SELECT ($1).*' USING NEW; RETURN NULL;"],
    ['after filling a null key', `IF NEW.id IS NULL THEN NEW.id := -1; END IF; ${ROUTE}`],
  ])("each object has its row's id where it routes %s", async (_, body) => {
    const { manager, ids } = await (await lived(body)).open([Tag, Note]);
    const tags: any[] = times(620, (index) => ({ name: `n${index}` }));
    const rest = [...tags];
    const next = (count: number) => rest.splice(0, count);
    for (const count of [1, 3, 300]) await manager.save(Tag, next(count));
    const inserted = next(4);
    const { identifiers } = await manager.insert(Tag, inserted);
    const withNotes = () => next(4).map((tag) => ({ tag }));
    const notes = [
      ...(await manager.save(Note, withNotes())),
      ...(await ids.insertAll(Note, withNotes())),
    ];
    await ids.insertAll(Tag, rest);
    expect(tags).toEqual((await manager.find(Tag, { order: { id: 'ASC' } })).slice(2));
    expect(identifiers).toEqual(inserted.map(({ id }) => ({ id })));
    expect(await manager.find(Note, { relations: { tag: true }, order: { id: 'ASC' } })).toEqual(
      notes,
    );
  });

  test('a row that it only drops gets no id', async () => {
    const { open } = await lived("IF NEW.name = 'old' THEN RETURN NULL; END IF; RETURN NEW;");
    const { manager } = await open([Tag]);
    expect(await manager.save(Tag, { name: 'old' })).toEqual({ name: 'old' });
  });
});

on(postgres, 'an adopted key whose sequence caches', (db) => {
  test.each([
    ['a seed', [1, 2, 3], 1],
    ['a seed on two connections', [1, 2, 3], 2],
    ['an id that the connection has cached', [undefined, 2], 1],
  ])('stores new rows after %s', async (_, seed, connections) => {
    const { open } = await byHand(
      db,
      'CREATE TABLE tag (id serial PRIMARY KEY, name text)',
      'ALTER SEQUENCE tag_id_seq CACHE 20',
      "INSERT INTO tag VALUES (-1, 'old')",
    );
    const { ds } = await open([Tag]);
    const runners = times(connections, () => ds.createQueryRunner());
    for (const [index, id] of seed.entries())
      await runners[index % connections].manager.save(Tag, { id, name: 'seed' });
    for (const runner of runners) {
      await runner.manager.save(Tag, { name: 'new' });
      await runner.release();
    }
    expect(await ds.manager.countBy(Tag, { name: 'new' })).toBe(connections);
  });
});

on([postgres, mariadb, mysql], 'an adopted smallint key', (db) => {
  test('follows a near id, and is not used up by a far one', async () => {
    const key = db === postgres ? 'smallserial' : 'smallint AUTO_INCREMENT';
    const { open } = await byHand(
      db,
      `CREATE TABLE tag (id ${key} PRIMARY KEY, name text)`,
      "INSERT INTO tag (name) VALUES ('old')",
    );
    const { manager, warnings, close } = await open([Tag]);
    await manager.save(Tag, { id: 3000 });
    await manager.save(Tag, { id: 32767 });
    expect((await manager.save(Tag, { name: 'a' })).id).toBe(3001);
    expect(warnings.at(-1)).toMatch(/32767 lies more than 3276 ahead/);
    await close();
    expect((await (await open([Tag])).manager.save(Tag, { name: 'b' })).id).toBeLessThan(3200);
  });
});

on([postgres, mariadb, mysql, sqlite], 'an update timestamp that a trigger sets too', (db) => {
  const TIME = "'2001-02-03 04:05:06'";
  const type = db === postgres ? 'timestamp' : 'datetime';
  const wrapped = { to: (value) => value?.at, from: (at) => at && { at } };
  const triggers =
    db === postgres
      ? trigger('UPDATE', 'page', `NEW.changed = ${TIME}; RETURN NEW;`)
      : [
          db === sqlite
            ? `CREATE TRIGGER act AFTER UPDATE ON page BEGIN UPDATE page SET changed = ${TIME} WHERE id = NEW.id; END`
            : `CREATE TRIGGER act BEFORE UPDATE ON page FOR EACH ROW SET NEW.changed = ${TIME}`,
        ];

  test.each([
    ['a date', undefined],
    ['transformed', wrapped],
  ])("the object has the row's time: %s", async (_, transformer) => {
    @Entity('page')
    class Page {
      @PrimaryColumn() id: number;
      @Column() name: string;
      @Column({ type, transformer }) @UpdateTimestamp() changed: any;
      @DeleteDateColumn({ type }) removed: Date;
    }
    const { open } = await byHand(
      db,
      `CREATE TABLE page (id int PRIMARY KEY, name text, changed ${type}, removed ${type})`,
      "INSERT INTO page VALUES (1, 'old', '1999-01-01 00:00:00', NULL)",
      ...triggers,
    );
    const { manager } = await open([Page]);
    const load = () => manager.findOne(Page, { where: { id: 1 }, withDeleted: true });
    for (const write of ['save', 'softRemove', 'recover']) {
      const page = Object.assign(await load(), { name: write, changed: undefined });
      await manager[write](page);
      expect([write, page.changed]).toEqual([write, (await load()).changed]);
      expect(JSON.stringify(page.changed)).toContain('2001-02-0');
    }
  });
});
