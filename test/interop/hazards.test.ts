import { SequenceGenerator } from 'nestjs-idgen/standalone';
import { mariadb, on, postgres } from '../support/databases.js';
import { item, times } from '../support/helpers.js';
import { expectInterleavedRows, writeTogether } from './sharing.js';
import { JavaWriter, NodeWriter } from './writers.js';

on(postgres, 'the control', (db) => {
  test.each([
    ['pooled beside pooled-lo', { peer: 'hibernate-7', compatibleWith: 'quarkus' }],
    [
      'hilo beside legacy-hilo',
      {
        peer: 'hibernate-7',
        compatibleWith: 'hibernate-legacy',
        settings: { 'hibernate.id.optimizer.pooled.preferred': 'hilo' },
        unit: 'sequence' as const,
      },
    ],
  ])('%s gives duplicates', async (_, pairing) => {
    await expect(writeTogether(db, { ...pairing, isFull: true })).rejects.toThrow('duplicate key');
  });
});

on(postgres, 'Hibernate 5.6.7 on a fresh pooled counter', (db) => {
  const pairing = { peer: 'hibernate-5.6.7', compatibleWith: 'hibernate-5' };

  /** Makes a rival take the sequence's second value between Hibernate's first two fetches. */
  async function raceForFirstValues(compatibleWith: string) {
    const place = await db.fresh();
    const java = await new JavaWriter(pairing).open(place, 'create');
    await new NodeWriter({ ...pairing, compatibleWith, unit: 'sequence' }).open(place, 'validate');
    await place.sql(
      'CREATE TABLE rival (top bigint)',
      `CREATE FUNCTION nextval(name text) RETURNS bigint LANGUAGE plpgsql AS $$
         DECLARE theirs bigint := pg_catalog.nextval(name::regclass);
         BEGIN INSERT INTO rival VALUES (pg_catalog.nextval(name::regclass)); RETURN theirs; END $$`,
    );
    const ids = await java.insert('SequenceItem', 120);
    const tops = (await place.sql('SELECT top::int FROM rival')).map(({ top }) => top);
    expect(tops.length).toBeGreaterThan(0);
    return ids.filter((id) => tops.some((top) => id > top - 50 && id <= top));
  }

  test("claims a rival's block, unless we have started under its preset", async () => {
    expect(await raceForFirstValues('hibernate-6')).toHaveLength(50);
    expect(await raceForFirstValues('hibernate-5')).toEqual([]);
  });

  test.each(['java', 'node'] as const)('shares a schema that %s created', async (creator) => {
    await expectInterleavedRows(await writeTogether(db, pairing, creator), pairing);
  });

  test('we refuse to start between its first two fetches', async () => {
    const place = await db.fresh();
    await new JavaWriter(pairing).open(place, 'create');
    await place.sql("SELECT nextval('item_ids')");
    await expect(new NodeWriter(pairing).open(place, 'validate')).rejects.toThrow(
      'Start again once the Java side has stored a second row',
    );
  });
});

on(mariadb, "Hibernate without Spring's naming", (db) => {
  test('we use its auto_item_SEQ, and make no second sequence', async () => {
    const pairing = {
      peer: 'hibernate-7',
      compatibleWith: 'hibernate-6',
      settings: {
        'hibernate.physical_naming_strategy':
          'org.hibernate.boot.model.naming.PhysicalNamingStrategyStandardImpl',
      },
    };
    const place = await db.fresh();
    await (await new JavaWriter(pairing).open(place, 'create')).insert('AutoItem', 2);
    expect(
      await (await new NodeWriter(pairing).open(place, 'validate')).insert('AutoItem', 1),
    ).toEqual([52]);
  });
});

on([postgres, mariadb], 'a plain SQL writer that calls nextval', (db) => {
  async function writeBeside(optimizer) {
    const Item = item(SequenceGenerator({ optimizer }));
    const { manager, place } = await db.open([Item]);
    const other = await place.connect();
    const nextval = db === postgres ? "nextval('item_seq')" : 'NEXTVAL(item_seq)';
    for (let round = 0; round < 100; round++) {
      const results = await Promise.allSettled([
        manager.save(
          Item,
          times(37, () => ({})),
        ),
        ...times(5, () => other.query(`INSERT INTO item (id) VALUES (${nextval})`)),
      ]);
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    }
    return manager.count(Item);
  }

  test.each(['none', 'pooled', 'pooled-lo'])('is safe beside %s', async (optimizer) =>
    expect(await writeBeside(optimizer)).toBe(4200),
  );
  test.each(['hilo', 'legacy-hilo'])('collides with %s', (optimizer) =>
    expect(writeBeside(optimizer)).rejects.toThrow(/duplicate/i),
  );
});
