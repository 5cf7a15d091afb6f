import { GaplessNumber, GeneratedValue, SequenceGenerator, Ulid } from 'nestjs-idgen/standalone';
import {
  AfterInsert,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  QueryFailedError,
} from 'typeorm';
import { ALL, on } from '../support/databases.js';
import { failure, rolledBack } from '../support/helpers.js';

@Entity()
class Note {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ unique: true }) text: string;
  @OneToMany('Remark', 'note', { cascade: true }) remarks: any[];
}

@Entity()
class Remark {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() text: string;
  @ManyToOne(() => Note, 'remarks') note: any;
}

const note = (text: string, more = {}) => Object.assign(new Note(), { text, ...more });
const WRITES = {
  save: ({ manager }, row) => manager.save(row),
  insert: ({ manager }, row) => manager.insert(Note, row),
  insertAll: ({ ids }, row) => ids.insertAll(Note, [row]),
  upsert: ({ manager }, row) => manager.upsert(Note, row, ['text']),
  'upsert on the key': ({ manager }, row) => manager.upsert(Note, row, ['id']),
  orIgnore: ({ manager }, row) =>
    manager.createQueryBuilder().insert().into(Note).values(row).orIgnore().execute(),
};

on(ALL, 'a row that the counter does not know', (db) => {
  async function withRowOne() {
    const app = await db.open([Note, Remark]);
    await app.ds.query(db.ported("INSERT INTO note (id, text) VALUES (1, 'old')"));
    return { ...app, rows: () => app.ds.query(db.ported('SELECT id, text FROM note ORDER BY id')) };
  }

  test.each(Object.entries(WRITES))('is untouched by %s and its retry', async (_, write) => {
    const app = await withRowOne();
    const fresh = note('new');
    await expect(write(app, fresh)).rejects.toBeInstanceOf(QueryFailedError);
    expect(fresh.id).toBeUndefined();
    expect(app.warnings).toEqual([
      expect.stringMatching(/Note.id.*note_seq.*drift.*resync.*arithmetic/),
    ]);
    await write(app, fresh);
    expect(await app.rows()).toEqual([
      { id: 1, text: 'old' },
      { id: fresh.id, text: 'new' },
    ]);
  });

  test.each(['save', 'upsert on the key'])(
    'is untouched by %s of an assigned object',
    async (name) => {
      const app = await withRowOne();
      const fresh = await app.ids.assign(note('new'));
      await expect(WRITES[name](app, fresh)).rejects.toBeInstanceOf(QueryFailedError);
      await WRITES[name](app, await app.ids.assign(fresh));
      expect(await app.rows()).toEqual([
        { id: 1, text: 'old' },
        { id: 2, text: 'new' },
      ]);
    },
  );

  test('is untouched where it took the id of an object that was rolled back', async () => {
    const { manager, ds } = await db.open([Note, Remark]);
    const fresh = note('new');
    await rolledBack(manager, (inside) => inside.save(fresh));
    await ds.query(db.ported("INSERT INTO note (id, text) VALUES (1, 'old')"));
    await expect(manager.save(fresh)).rejects.toBeInstanceOf(QueryFailedError);
    expect(await manager.findBy(Note, { id: 1 })).toEqual([{ id: 1, text: 'old' }]);
  });

  test('drops the cache of its own counter only, and another duplicate drops none', async () => {
    const { manager, ds, ids, warnings } = await db.open([Note, Remark]);
    for (const text of ['a', 'b']) await manager.save(note(text, { remarks: [{ text }] }));
    const held = () => ids.stats().map((stats) => stats.held);
    await expect(manager.save(note('a'))).rejects.toBeInstanceOf(QueryFailedError);
    expect([held(), warnings]).toEqual([[48, 49], []]);
    await ds.query(db.ported("INSERT INTO remark (id, text) VALUES (3, 'old')"));
    const family = note('c', { remarks: [{ text: 'c' }] });
    await expect(manager.save(family)).rejects.toBeInstanceOf(QueryFailedError);
    expect([held(), warnings.length, family.id, family.remarks[0].id]).toEqual([
      [47, 0],
      1,
      undefined,
      undefined,
    ]);
  });
});

on(ALL, 'an assigned object', (db) => {
  test('is inserted without a SELECT, keeps its id through another failure, and is then updated', async () => {
    const { manager, ds, ids } = await db.open([Note, Remark]);
    const fresh = await ids.assign(note(null, { remarks: [{ text: 'r' }] }));
    await expect(manager.save(fresh)).rejects.toBeInstanceOf(QueryFailedError);
    const queries = [];
    ds.subscribers.push({ beforeQuery: ({ query }) => void queries.push(query) });
    await manager.save(Object.assign(fresh, { text: 'first' }));
    expect(queries.filter((query) => /^(SELECT|UPDATE)/.test(query))).toEqual([]);
    await manager.save(Object.assign(fresh, { text: 'second' }));
    expect(await manager.find(Note, { relations: { remarks: true } })).toEqual([
      { id: 1, text: 'second', remarks: [{ id: 1, text: 'r' }] },
    ]);
  });

  test('that is given another id updates that row', async () => {
    const { manager, ids } = await db.open([Note, Remark]);
    await manager.save(note('first'));
    await manager.save(Object.assign(await ids.assign(note('second')), { id: 1 }));
    expect(await manager.find(Note)).toEqual([{ id: 1, text: 'second' }]);
  });

  test('is refused where it stands for two rows', async () => {
    const { manager, ids } = await db.open([Note, Remark]);
    const twice = () => new Array(2).fill({ text: 'a' });
    await failure(manager.save(Remark, twice()), 'UNSUPPORTED_WRITE', 'twice');
    await failure(manager.insert(Remark, twice()), 'UNSUPPORTED_WRITE', 'twice');
    await failure(ids.insertAll(Remark, twice()), 'UNSUPPORTED_WRITE', 'twice');
    expect(await manager.count(Remark)).toBe(0);
  });

  test('overwrites no row after its insertAll was rolled back by a listener', async () => {
    const { manager, ds, ids } = await db.open([Note, Remark]);
    const first = note('first');
    ds.subscribers.push({ afterInsert: () => Promise.reject(new RangeError()) });
    await expect(ids.insertAll(Note, [first])).rejects.toThrow(RangeError);
    ds.subscribers.pop();
    await manager.insert(Note, { id: first.id, text: 'other' });
    await expect(manager.save(first)).rejects.toBeInstanceOf(QueryFailedError);
    expect(await manager.find(Note)).toMatchObject([{ text: 'other' }]);
  });

  test('keeps its id when a listener fails after the row is stored', async () => {
    @Entity()
    class Loud {
      @PrimaryColumn() @GeneratedValue() id: number;
      @AfterInsert() shout() {
        throw new RangeError();
      }
    }
    const { manager } = await db.open([Loud]);
    const [inserted, saved] = [new Loud(), new Loud()];
    await expect(manager.insert(Loud, inserted)).rejects.toThrow(RangeError);
    await expect(manager.save(saved, { transaction: false })).rejects.toThrow(RangeError);
    expect(await manager.find(Loud, { order: { id: 'ASC' } })).toEqual([inserted, saved]);
  });
});

on(ALL, 'a constant in the class', (db) => {
  class Stamp {
    @Column() @Ulid() code: string = '';
  }
  @Entity()
  class Sheet {
    @PrimaryColumn() @GeneratedValue() id: number = 0;
    @Column() @SequenceGenerator({ sequenceName: 'rank_seq' }) place: number = -1;
    @Column() @GaplessNumber({ initialValue: 0 }) number: number = 0;
    @Column(() => Stamp) stamp = new Stamp();
    @Column() text: string = 'new';
    @ManyToOne(() => Sheet, 'parts') whole: any;
    @OneToMany(() => Sheet, 'whole', { cascade: true }) parts: Sheet[];
  }

  test('counts as unset on every way in', async () => {
    const { manager, ids } = await db.open([Sheet]);
    const sheets = [await manager.save(new Sheet()), await manager.save(new Sheet())];
    const family = await manager.save(
      Object.assign(new Sheet(), { parts: [new Sheet(), new Sheet()] }),
    );
    sheets.push(family, ...family.parts, ...(await ids.insertAll(Sheet, [new Sheet()])));
    await manager.transaction(async (inside) => {
      sheets.push(new Sheet(), new Sheet());
      await inside.insert(Sheet, sheets.at(-2));
      await inside.save(await ids.assign(sheets.at(-1), { manager: inside }));
    });
    const expected = sheets.map((_, index) => [index + 1, index + 1, index, 26]);
    for (const rows of [sheets, await manager.find(Sheet, { order: { id: 'ASC' } })])
      expect(
        rows.map(({ id, place, number, stamp }) => [id, place, number, stamp.code.length]),
      ).toEqual(expected);
  });

  test('leaves a stored row 0 to those who loaded it or name it', async () => {
    const { manager, ds } = await db.open([Sheet]);
    await ds.query(
      db.ported(
        `INSERT INTO sheet (id, place, number, ${ds.driver.escape('stampCode')}, text) VALUES (0, 0, 0, '${db.type === 'oracle' ? ' ' : ''}', 'old')`,
      ),
    );
    const texts = async () =>
      (await manager.find(Sheet, { order: { id: 'ASC' } })).map(({ text }) => text);
    await manager.save(new Sheet());
    expect(await texts()).toEqual(['old', 'new']);
    await manager.save(
      Object.assign(await manager.findOneBy(Sheet, { id: 0 }), { text: 'loaded' }),
    );
    expect(await texts()).toEqual(['loaded', 'new']);
    await manager.save(Sheet, { id: 0, text: 'named' });
    expect(await texts()).toEqual(['named', 'new']);
  });

  test('counts as unset under IDENTITY too', async () => {
    @Entity()
    class Counted {
      @PrimaryColumn() @GeneratedValue({ strategy: 'identity' }) id: number = 0;
      @Column() text: string = 'a';
    }
    const { manager } = await db.open([Counted]);
    await manager.insert(Counted, new Counted());
    expect((await manager.save(new Counted())).id).toBe(2);
  });
});
