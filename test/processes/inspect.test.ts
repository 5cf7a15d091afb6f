import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readCatalog } from '../../src/cli/inspect/catalog.js';
import { survey } from '../../src/cli/inspect/survey.js';
import { afterTest } from '../support/cleanup.js';
import { project } from '../support/command.js';
import { byHand, mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { inspected } from '../support/inspected.js';

const table = (name: string, highest?: number) => [
  `CREATE TABLE "${name}" (id bigint PRIMARY KEY)`,
  ...(highest ? [`INSERT INTO "${name}" VALUES (${highest})`] : []),
];
const byTable = ({ tables }): Record<string, any> =>
  Object.fromEntries(tables.map((each) => [each.table, each]));

on([postgres, mariadb, mysql, sqlite], 'inspect', (db) => {
  /** A counter of step 50, whose next value is `next`. */
  const counter = (name: string, next: number) =>
    db.hasSequences
      ? [
          `CREATE SEQUENCE "${name}" INCREMENT BY 50 ${db === mariadb ? 'NOCACHE' : ''}`,
          `SELECT setval(${db === postgres ? `'"${name.replaceAll("'", "''")}"'` : `"${name}"`}, ${next - 50})`,
        ]
      : [`CREATE TABLE "${name}" (next_val bigint)`, `INSERT INTO "${name}" VALUES (${next})`];
  const auto = db === postgres ? 'serial' : db.isServer ? 'int AUTO_INCREMENT' : 'integer';

  test('matches a store, changes nothing, and prints entities that work', async () => {
    const awkward = "It's a\\b";
    const { place } = await byHand(
      db,
      ...table('product', 70),
      ...counter('product_seq', 151),
      ...table('invoice', 1020),
      ...counter('invoice_seq', 101),
      ...counter('sequence_generator', 1101),
      ...table('country', 90_000),
      ...table(awkward, 70),
      ...counter(`${awkward}_SEQ`, 151),
      ...table('ticket', 330),
      'CREATE TABLE hibernate_sequences (sequence_name varchar(255) PRIMARY KEY, next_val bigint)',
      "INSERT INTO hibernate_sequences VALUES ('ticket', 400)",
      `CREATE TABLE note (note_id ${auto} PRIMARY KEY)`,
      'INSERT INTO note VALUES (5000)',
      ...(db === postgres ? ["SELECT setval('note_note_id_seq', 5000)"] : []),
      `CREATE TABLE token (id ${db === postgres ? 'uuid' : db.isServer ? 'binary(16)' : 'varchar(36)'} PRIMARY KEY)`,
      'CREATE TABLE book (id bigint PRIMARY KEY, FOREIGN KEY (id) REFERENCES product (id))',
      'CREATE TABLE pair (a int, b int, PRIMARY KEY (a, b))',
      'CREATE TABLE flyway_schema_history (installed_rank int PRIMARY KEY)',
      'CREATE VIEW products AS SELECT id FROM product',
    );
    const user = inspected(place);
    const report = await user.report();
    const blocks = { allocationSize: 50, optimizer: 'pooled' };
    expect(byTable(report)).toEqual({
      product: expect.objectContaining({
        match: 'likely',
        highestId: '70',
        generator: { strategy: 'sequence', sequenceName: 'product_seq', ...blocks },
      }),
      invoice: expect.objectContaining({
        counter: 'sequence_generator',
        evidence: expect.arrayContaining([expect.stringMatching(/ruled out.*invoice_seq/)]),
      }),
      country: expect.objectContaining({ match: 'none' }),
      [awkward]: expect.objectContaining({ counter: `${awkward}_SEQ` }),
      ticket: expect.objectContaining({
        generator: expect.objectContaining({ pkColumnValue: 'ticket', ...blocks }),
        confirm: expect.arrayContaining([expect.stringContaining('allocationSize 50 is a guess')]),
      }),
      note: expect.objectContaining({ match: 'certain', generator: { strategy: 'identity' } }),
      token: expect.objectContaining({ generator: { strategy: 'uuid' } }),
      book: expect.not.objectContaining({ generator: expect.anything() }),
    });
    expect(report).toMatchObject({
      unmatchedCounters: ['invoice_seq'],
      unmatchedTables: ['country'],
      skipped: [{ table: 'pair' }],
    });

    expect(await user.apply()).toContain('hibernate.id.optimizer.pooled.preferred');
    expect(await user.check()).toContain('All is well');
    // Each id is the first that its counter had to give before the inspections.
    const key = (id: number) => [db.isServer ? String(id) : id];
    expect(await user.save(1, 'Product', 'Invoice', 'ItSAB', 'Ticket', 'Note', 'Token')).toEqual({
      Product: key(102),
      Invoice: key(1052),
      ItSAB: key(102),
      Ticket: key(352),
      Note: [5001],
      Token: [expect.stringMatching(/^[\da-f-]{36}$/)],
    });
  });

  test('proposes nothing where two counters fit equally', async () => {
    const { place } = await byHand(
      db,
      ...table('product', 70),
      ...counter('first_ids', 151),
      ...counter('hibernate_sequence', 151),
    );
    const { product } = byTable(await inspected(place).report());
    expect([product.match, product.generator]).toEqual(['none', undefined]);
    expect(product.evidence[0]).toMatch(/first_ids.*hibernate_sequence/);
  });

  test('reads 500 tables in a few statements, all of them selects', async () => {
    const names = Array.from({ length: 500 }, (_, index) => `t${index}`);
    // Files are slow to create, and tables in memory have none.
    const engine = db.isServer && db !== postgres ? ' ENGINE=MEMORY' : '';
    const { place } = await byHand(
      db,
      ...names.map((name) => table(name)[0] + engine),
      'INSERT INTO t499 VALUES (7)',
    );
    const statements: string[] = [];
    const logger = { logQuery: (sql) => statements.push(sql), logQueryError() {}, log() {} };
    const dataSource = await place.connect([], { logger });
    statements.length = 0;
    const { keys } = await survey(await readCatalog(dataSource));
    expect(keys).toHaveLength(500);
    expect(keys.find((key) => key.table === 't499').highest).toBe(7n);
    expect(statements.length).toBeLessThanOrEqual(9);
    expect(statements.filter((sql) => !sql.startsWith('SELECT'))).toEqual([]);
  });

  if (!db.isServer) return;

  test('takes a URL, goes on past what the role may not read, and shows no password', async () => {
    const { place } = await byHand(
      db,
      ...table('product', 70),
      ...counter('product_seq', 151),
      ...table('salary', 9),
      ...counter('salary_seq', 101),
    );
    const [name, password] = ['role_', 'secret'].map(
      (head) => head + randomBytes(6).toString('hex'),
    );
    const role = db === postgres ? name : `${name}@'%'`;
    await place.sql(
      `CREATE USER ${role} ${db === postgres ? 'PASSWORD' : 'IDENTIFIED BY'} '${password}'`,
      ...[
        'SELECT ON product',
        'SELECT ON product_seq',
        'INSERT ON salary',
        'UPDATE ON salary_seq',
      ].map((grant) => `GRANT ${grant} TO ${role}`),
    );
    afterTest(() =>
      place.sql(...(db === postgres ? [`DROP OWNED BY ${role}`] : []), `DROP USER ${role}`),
    );
    const { host, pathname } = new URL(place.options.url);
    const { command } = project({});
    const { stdout } = await command(
      [
        'inspect',
        '--json',
        '--url',
        `jdbc:${db === postgres ? 'postgresql' : db.type}://${host}${pathname}?user=${name}`,
      ],
      { PGPASSWORD: password, MYSQL_PWD: password },
    );
    expect(stdout).not.toContain(password);
    expect(byTable(JSON.parse(stdout))).toMatchObject({
      product: { counter: 'product_seq', highestId: '70' },
      salary: {
        match: 'none',
        evidence: [expect.stringContaining('denied'), expect.stringContaining('denied')],
      },
    });

    for (const [url, exitCode] of [
      [`${db.type}://${name}:${password}@${host}/idgen_absent`, 3],
      [`${db.type}://${name}:${password}/@${host}${pathname}`, 2],
    ] as const) {
      const failure = await command(['inspect', '--url', url]);
      expect(failure.exitCode).toBe(exitCode);
      expect(failure.stdout + failure.stderr).not.toContain(password);
    }
  });
});

on(postgres, 'inspect --schema', (db) => {
  test('prints entities of that schema, and tells pooled-lo by an id above the last value', async () => {
    const { place } = await byHand(
      db,
      'CREATE SCHEMA "Shop"',
      'CREATE TABLE "Shop".product ("ID" numeric(19) PRIMARY KEY)',
      'CREATE TABLE "Shop".note (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY)',
      'CREATE SEQUENCE "Shop".product_seq INCREMENT BY 50',
      `INSERT INTO "Shop".product VALUES (nextval('"Shop".product_seq') + 20)`,
    );
    const user = inspected(place);
    expect(await user.apply('--schema', 'Shop')).toContain("optimizer: 'pooled-lo'");
    expect(await user.save(1, 'Product', 'Note')).toEqual({ Product: ['51'], Note: ['1'] });
    await expect(user.report('--schema', 'shop')).rejects.toThrow('There is no schema shop');
  });
});

on(sqlite, 'inspect --url', (db) => {
  test('neither changes nor creates a file', async () => {
    const { place } = await byHand(db, ...table('product', 70));
    const before = readFileSync(place.options.database);
    const { folder, command } = project({});
    const { stdout } = await command(['inspect', '--url', `sqlite:${place.options.database}`]);
    expect(stdout).toContain('the highest id is 70');
    expect(readFileSync(place.options.database).equals(before)).toBe(true);
    expect((await command(['inspect', '--url', 'sqlite:absent/shop.db'])).exitCode).toBe(2);
    expect(existsSync(join(folder, 'absent'))).toBe(false);
  });
});
