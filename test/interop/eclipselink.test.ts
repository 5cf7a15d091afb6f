import { mariadb, mysql, on, postgres } from '../support/databases.js';
import { expectSameIdsAndSchema, testPairing } from './sharing.js';
import { JavaWriter, NodeWriter } from './writers.js';

const PLATFORMS = { postgres: 'PostgreSQL', mariadb: 'MariaDB', mysql: 'MySQL' };
const eclipselink = { peer: 'eclipselink', compatibleWith: 'eclipselink' };

on([postgres, mariadb, mysql], 'eclipselink', (db) => {
  const pairing = {
    ...eclipselink,
    settings: { 'eclipselink.target-database': PLATFORMS[db.type] },
    tuning: { sequenceIsIdentity: db === mysql },
    isFull: db === postgres,
  };
  testPairing(db, 'defaults', pairing);
  test('default names, sizes and initial values', () =>
    expectSameIdsAndSchema(db, { ...pairing, unit: 'defaults' }));
});

on(mysql, 'eclipselink', (db) => {
  test('SEQUENCE is refused, since EclipseLink makes it IDENTITY', async () => {
    await expect(new NodeWriter(eclipselink).open(await db.fresh(), 'create')).rejects.toThrow(
      /SequenceItem.id: .*Use IDENTITY/,
    );
  });
});

on(postgres, 'eclipselink', (db) => {
  testPairing(db, 'start-sequence-at-nextval', {
    ...eclipselink,
    unit: 'sequence',
    settings: { 'eclipselink.sequencing.start-sequence-at-nextval': true },
    tuning: { sequence: { optimizer: 'pooled-lo', initialValue: 50 } },
  });

  test('a sequence that starts at 1 fails EclipseLink, until we have started on it', async () => {
    const place = await db.fresh();
    const java = await new JavaWriter(eclipselink).open(place, 'create');
    await place.sql('ALTER SEQUENCE item_ids RESTART WITH 1');
    await expect(java.insert('SequenceItem', 1)).rejects.toThrow('7027');

    await place.sql('ALTER SEQUENCE item_ids RESTART WITH 1');
    const node = await new NodeWriter(eclipselink).open(place, 'validate');
    expect([await java.insert('SequenceItem', 1), await node.insert('SequenceItem', 1)]).toEqual([
      [2],
      [52],
    ]);
  });
});
