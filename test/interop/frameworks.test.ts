import { mysql, on, postgres } from '../support/databases.js';
import { expectInterleavedRows, writeTogether } from './sharing.js';

describe.each([
  ['spring-3.5', 'hibernate-6', [postgres]],
  ['spring-4', 'hibernate-6', [postgres, mysql]],
  ['quarkus', 'quarkus', [postgres]],
])('%s with its defaults', (peer, compatibleWith, databases) => {
  on(databases, `beside ${compatibleWith}`, (db) => {
    test('three processes write 4,080 rows to each table', async () => {
      const pairing = { peer, compatibleWith };
      await expectInterleavedRows(await writeTogether(db, pairing, 'node'), pairing);
    });
  });
});

on(postgres, 'the control', (db) => {
  test('Quarkus beside the default preset gives duplicates', async () => {
    await expect(
      writeTogether(db, { peer: 'quarkus', compatibleWith: 'hibernate-6', isFull: true }, 'node'),
    ).rejects.toThrow('duplicate key');
  });
});
