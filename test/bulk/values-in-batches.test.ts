import { GeneratedValue } from 'nestjs-idgen/standalone';
import { Entity, PrimaryColumn, QueryFailedError, VersionColumn } from 'typeorm';
import { byHand, mariadb, on, postgres } from '../support/databases.js';
import { failure, item, range, times } from '../support/helpers.js';

const Item = item(GeneratedValue());
const COUNT = 12_000;
const unkeyed = (): any[] => times(COUNT, (index) => ({ name: `row ${index}` }));
const withIds = (rows) => rows.filter(({ id }) => id !== undefined).length;

on([postgres, mariadb], 'a large insertAll into one table', (db) => {
  async function opened(onInsert = () => {}) {
    const { open } = await byHand(
      db,
      'CREATE TABLE item (id int PRIMARY KEY, name varchar(20) UNIQUE)',
      "INSERT INTO item VALUES (50, 'stored')",
    );
    const logQuery = (sql) => /^(COPY|INSERT INTO .item)/.test(sql) && onInsert();
    return open([Item], {}, { logger: { logQuery, logQueryError() {}, log() {} } });
  }

  test('sends its first rows before the last have their ids, which still ascend', async () => {
    const rows = unkeyed();
    const counts = [];
    const { ids, manager } = await opened(() => counts.push(withIds(rows)));
    await ids.insertAll(Item, rows);
    expect(counts[0]).toBe(1000);
    const [first] = rows;
    expect(rows.map(({ id }) => id)).toEqual(range(first.id, first.id + COUNT - 1));
    const stored = await manager.find(Item, { order: { id: 'ASC' } });
    expect(stored.slice(1).map((row) => ({ ...row }))).toEqual(rows);
  });

  test('that fails at its last row stores none, and takes every id back', async () => {
    const { ids, manager } = await opened();
    const rows = unkeyed();
    await expect(ids.insertAll(Item, [...rows, { name: 'stored' }])).rejects.toBeInstanceOf(
      QueryFailedError,
    );
    expect([await manager.count(Item), withIds(rows)]).toEqual([1, 0]);
    await failure(ids.insertAll(Item, [...rows, Object.freeze({})]), 'ENTITY_NOT_WRITABLE');
    expect([await manager.count(Item), withIds(rows)]).toEqual([1, 0]);
    await ids.insertAll(Item, rows);
    expect(await manager.count(Item)).toBe(COUNT + 1);
  });

  test("sends nothing into the caller's transaction if its last row can get no id", async () => {
    const { ids, manager } = await opened();
    const rows = [...unkeyed(), Object.freeze({})];
    await manager.transaction((inside) =>
      failure(ids.insertAll(Item, rows, { manager: inside }), 'ENTITY_NOT_WRITABLE'),
    );
    expect(await manager.count(Item)).toBe(1);
  });
});

on(postgres, 'a large insertAll', (db) => {
  test('gives a row its id before its version, as save does', async () => {
    @Entity()
    class Versioned {
      @PrimaryColumn() @GeneratedValue() id: number;
      @VersionColumn() version: number;
    }
    const { ids } = await db.open([Versioned]);
    const rows = await ids.insertAll(
      Versioned,
      times(COUNT, () => ({})),
    );
    expect(JSON.stringify(rows.at(-1))).toBe(`{"id":${COUNT},"version":1}`);
    await failure(ids.insertAll(Versioned, [Object.freeze({})]), 'ENTITY_NOT_WRITABLE');
  });

  test('may refer to a later row through a foreign key that is not mapped', async () => {
    const { open } = await byHand(
      db,
      'CREATE TABLE item (id int PRIMARY KEY, name text UNIQUE, boss text DEFAULT $$last$$ REFERENCES item (name))',
    );
    const { ids, manager } = await open([Item]);
    await ids.insertAll(Item, [...unkeyed(), { name: 'last' }]);
    expect(await manager.count(Item)).toBe(COUNT + 1);
  });
});
