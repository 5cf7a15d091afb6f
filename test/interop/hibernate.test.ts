import { mariadb, mysql, on, postgres } from '../support/databases.js';
import { expectSameIdsAndSchema, testPairing } from './sharing.js';
import { JavaWriter, NodeWriter } from './writers.js';

const PREFERRED = 'hibernate.id.optimizer.pooled.preferred';
const dialect = (name: string) => ({ 'hibernate.dialect': `org.hibernate.dialect.${name}` });

describe.each([
  ['hibernate-5.6', 'hibernate-5', { mariadb: 'MariaDB103Dialect', mysql: 'MySQL57Dialect' }],
  ['hibernate-6.6', 'hibernate-6', { mariadb: 'MariaDBDialect', mysql: 'MySQLDialect' }],
  ['hibernate-7', 'hibernate-6', { mariadb: 'MariaDBDialect', mysql: 'MySQLDialect' }],
])('%s', (peer, compatibleWith, dialects) => {
  on([postgres, mariadb, mysql], 'defaults', (db) => {
    const pairing = {
      peer,
      compatibleWith,
      settings: dialects[db.type] && dialect(dialects[db.type]),
      isFull: db === postgres,
    };
    testPairing(db, 'pooled', pairing);
    test('default names, sizes and initial values', () =>
      expectSameIdsAndSchema(db, { ...pairing, unit: 'defaults' }));
  });

  on(postgres, 'other optimizers', (db) => {
    for (const theirs of ['none', 'pooled-lo', 'pooled-lotl', 'hilo', 'legacy-hilo']) {
      const ours = { optimizer: theirs.replace('lotl', 'lo') };
      // Hibernate 5's AUTO has blocks of one id, whatever is preferred.
      const tuning = {
        sequence: ours,
        table: ours,
        auto: compatibleWith === 'hibernate-6' && ours,
      };
      const node =
        theirs === 'pooled-lo' && compatibleWith === 'hibernate-6'
          ? { compatibleWith: 'quarkus' }
          : { compatibleWith, tuning };
      // Under none, Hibernate's table generator still steps by allocationSize, and uses one id of each step.
      const unit = theirs === 'none' ? 'single' : 'strategies';
      testPairing(db, theirs, { peer, unit, settings: { [PREFERRED]: theirs }, ...node }, 'node');
    }

    test('stored_last_used=false', () =>
      expectSameIdsAndSchema(db, {
        peer,
        compatibleWith,
        settings: { 'hibernate.id.generator.stored_last_used': false },
        tuning: { table: { storedLastUsed: false } },
      }));
  });

  on(postgres, 'a mapped superclass', (db) => {
    test('takes the generator that each subclass declares under one name', () =>
      expectSameIdsAndSchema(db, { peer, compatibleWith, unit: 'inherited' }));
  });

  on(mysql, 'BINARY(16)', (db) => {
    test("each side finds the other's UUID", async () => {
      const pairing = {
        peer,
        compatibleWith,
        settings: dialect(dialects.mysql),
        unit: 'uuid',
      } as const;
      const place = await db.fresh();
      const node = await new NodeWriter(pairing).open(place, 'create');
      const java = await new JavaWriter(pairing).open(place, 'validate');
      for (const [writer, reader] of [
        [java, node],
        [node, java],
      ]) {
        const [id] = await writer.send('insert', 'UuidItem', 1);
        expect(await reader.send('find', id)).toBe(writer.name);
      }
    });
  });
});

describe('hibernate-5.6 with new_generator_mappings=false', () => {
  const pairing = {
    peer: 'hibernate-5.6',
    compatibleWith: 'hibernate-legacy',
    settings: { 'hibernate.id.new_generator_mappings': false },
  };
  on(postgres, 'old mappings', (db) => {
    testPairing(db, 'legacy-hilo', pairing);
    test('default names and sizes', () => expectSameIdsAndSchema(db, { ...pairing, unit: 'bare' }));
  });
});
