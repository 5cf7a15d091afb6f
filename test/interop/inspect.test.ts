import { mariadb, mysql, on, postgres } from '../support/databases.js';
import { inspected } from '../support/inspected.js';
import { ENTITIES, JavaWriter, type Pairing } from './writers.js';

const dialect = (name: string) => ({ 'hibernate.dialect': `org.hibernate.dialect.${name}` });
const PAIRINGS = [
  [postgres, { peer: 'hibernate-5.6', compatibleWith: 'hibernate-5' }],
  [postgres, { peer: 'hibernate-7', compatibleWith: 'hibernate-6' }],
  [postgres, { peer: 'hibernate-7', compatibleWith: 'hibernate-6', unit: 'defaults' }],
  [
    postgres,
    {
      peer: 'hibernate-7',
      compatibleWith: 'quarkus',
      settings: { 'hibernate.id.optimizer.pooled.preferred': 'pooled-lo' },
    },
  ],
  [postgres, { peer: 'eclipselink', compatibleWith: 'eclipselink' }],
  [mariadb, { peer: 'hibernate-7', compatibleWith: 'hibernate-6' }],
  [
    mysql,
    { peer: 'hibernate-7', compatibleWith: 'hibernate-6', settings: dialect('MySQLDialect') },
  ],
] as const;

for (const [db, given] of PAIRINGS) {
  const pairing: Pairing = given;
  const { peer, compatibleWith, unit = 'strategies' } = pairing;
  on(db, `inspect on the ${unit} of ${peer}, as ${compatibleWith},`, () => {
    test('prints entities that pass check, and write beside Java with no duplicate', async () => {
      const place = await db.fresh();
      const java = await new JavaWriter(pairing).open(place, 'create');
      const entities = ENTITIES[unit];
      // Tables of different sizes tell apart the counters whose names say nothing.
      const written = entities.map((_, index) => 130 + 300 * index);
      for (const [index, entity] of entities.entries()) await java.insert(entity, written[index]);

      const user = inspected(place);
      const text = await user.apply();
      expect(text).toContain(`compatibleWith: '${compatibleWith}'`);
      expect(text).not.toMatch(/NO MATCH|match no|: certain/);
      expect(await user.check()).toContain('All is well');

      // The primary keys refuse a duplicate. Java holds half-used blocks while Node writes.
      for (let round = 0; round < 2; round++) {
        await user.save(70, ...entities);
        for (const entity of entities) await java.insert(entity, 120);
      }
      for (const [index, entity] of entities.entries()) {
        const table = entity.replace(/\B[A-Z]/g, '_$&').toLowerCase();
        const [{ ids }] = await place.sql(`SELECT COUNT(DISTINCT id) AS ids FROM ${table}`);
        expect(Number(ids)).toBe(written[index] + 380);
      }
    });
  });
}
