// SQL Server and Oracle cannot be had. H2 runs their statements; a parser reads those that it cannot.
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { EntitySchema } from 'typeorm';
import { classpathOf } from '../../scripts/lib/java.js';
import { project } from '../support/command.js';
import { Place } from '../support/databases.js';
import { range, refusedAtStart, rolledBack, times } from '../support/helpers.js';
import { expectSuiteToPass } from '../support/suites.js';
// One file's tests share one build of the Java side, and one JVM.
import './h2-vendor-rules.js';
import { h2, optionsOnH2, pairing, parse } from './h2.js';
import { oneOfEachShape, recordOracleStatements, refusedByOracle } from './oracle-parser.js';
import { expectInterleavedRows, writeTogether } from './sharing.js';

const SCHEMA = {
  name: 'bill',
  columns: {
    id: { type: 'int', primary: true },
    code: { type: 'int' },
    tenant: { type: 'varchar' },
    number: { type: 'varchar' },
  },
} as const;
const TABLE =
  'CREATE TABLE "bill" ("id" int PRIMARY KEY, "code" int, "tenant" varchar(20), "number" varchar(20))';
const COLUMNS = {
  'bill.id': { strategy: 'sequence' },
  'bill.code': { strategy: 'table' },
  'bill.number': { strategy: 'gapless', format: 'B-{seq}', scope: (bill: any) => bill.tenant },
} as const;

const sentToOracle = recordOracleStatements();
/** What we write for an operator to run. */
const scriptsForOracle: string[] = [];

describe.each(['mssql', 'oracle'])('%s, on H2', (type) => {
  const fresh = async () => new Place(await optionsOnH2(type));

  async function lived(...statements: string[]) {
    const place = await fresh();
    await place.sql(TABLE, ...statements);
    const sent = new Set<string>();
    const logger = { logQuery: (sql) => sent.add(sql), logQueryError() {}, log() {} };
    const open = (options = {}) =>
      place.open(
        [new EntitySchema(SCHEMA)],
        { schema: 'create', columns: COLUMNS, ...options },
        { synchronize: false, logger },
      );
    return { place, open, sent };
  }

  test('Hibernate and two Node processes write 4,080 rows to each table', async () => {
    await expectInterleavedRows(await writeTogether({ fresh }, pairing), pairing);
  });

  test('four instances make their counters at once, above the rows, and number without gaps', async () => {
    const { open, sent } = await lived(`INSERT INTO "bill" VALUES (70, 80, 'a', 'B-7')`);
    await refusedAtStart(open({ schema: 'validate' }), 'sequence bill_seq does not exist');
    const apps = await Promise.all(times(4, () => open()));
    await rolledBack(apps[0].manager, (inside) => inside.save('bill', { tenant: 'a' }));
    const bills: any[] = await Promise.all(
      times(40, (index) => apps[index % 4].manager.save('bill', { tenant: 'a' })),
    );
    expect(bills.map(({ number }) => number).sort()).toEqual(
      range(8, 47)
        .map((number) => `B-${number}`)
        .sort(),
    );
    for (const [column, stored] of [
      ['id', 70],
      ['code', 80],
    ] as const)
      expect(
        new Set(bills.map((bill) => bill[column]).filter((value) => value > stored)).size,
      ).toBe(40);
    expect(apps.flatMap(({ warnings }) => warnings)).toEqual([]);
    for (const sql of sent)
      if (/^(SELECT|INSERT|UPDATE|CREATE)/.test(sql))
        expect(await parse(sql)).toMatch(/^(PlainSelect|Insert|Update|Create\w+)$/);
  });

  test('start-up calls it a preview, and finds a wrong increment, a cycle and drift', async () => {
    const { place, open } = await lived('CREATE SEQUENCE bill_seq START WITH 1 INCREMENT BY 1');
    await refusedAtStart(open(), 'Either set allocationSize: 1');
    await place.sql('ALTER SEQUENCE bill_seq INCREMENT BY 50 CYCLE');
    await refusedAtStart(open(), 'the sequence cycles');
    await place.sql('ALTER SEQUENCE bill_seq NO CYCLE');
    const lines = [];
    const { ids, manager } = await open({ logger: { log() {}, warn: (line) => lines.push(line) } });
    expect(lines).toEqual([
      expect.stringContaining("a preview that has not run on the vendor's server"),
    ]);
    await place.sql('INSERT INTO "bill" ("id", "code") VALUES (900000, 900000)');
    expect((await ids.status()).slice(0, 2)).toMatchObject([
      { state: 'drift' },
      { state: 'drift' },
    ]);
    await ids.resync();
    const { id, code }: any = await manager.save('bill', { tenant: 'a' });
    expect([id, code].map((value) => value > 900_000 && value <= 900_100)).toEqual([true, true]);
  });

  test("a sequence is made and read with Hibernate's statements", async () => {
    const { open, sent } = await lived();
    await (await open()).manager.save('bill', { tenant: 'a' });
    // We ask for text, which no driver rounds, and for no cache where the catalog would hide it.
    const plain = (sql: string) =>
      sql
        .toLowerCase()
        .replace(/"| as drawn| nocache/g, '')
        .replace(/cast\((.*) as varchar\(40\)\)|to_char\((.*)\)/, '$1$2');
    expect([...sent].map(plain)).toEqual(
      expect.arrayContaining(await h2.send('hibernate', type, 'bill_seq')),
    );
  });

  test("the clock of Snowflake's leases parses", async () => {
    const { open, sent } = await lived();
    await (
      await open({ generators: { flake: { strategy: 'snowflake' } } })
    ).ids
      .next('flake')
      .catch(() => 'H2 lacks the functions');
    expect(await parse([...sent].find((sql) => sql.includes('expires_at -')))).toBe('PlainSelect');
  });

  test('a migration computes the start where it runs, and what it computes parses', async () => {
    const { place } = await lived(`INSERT INTO "bill" VALUES (70, 80, 'a', 'B-7')`);
    const { folder, command } = project({
      'source.mjs': `import { DataSource, EntitySchema } from 'typeorm';
        import { withStandIn } from ${JSON.stringify(resolve('test/support/h2-drivers.js'))};
        export const idGenOptions = { columns: ${JSON.stringify(COLUMNS)} };
        export default new DataSource({ ...withStandIn(${JSON.stringify(place.options)}), entities: [new EntitySchema(${JSON.stringify(SCHEMA)})] });`,
    });
    expect(await command('-d source.mjs migration up --format sql'.split(' '))).toMatchObject({
      exitCode: 0,
    });
    const lines = readFileSync(join(folder, 'up.sql'), 'utf8')
      .split('\n')
      .filter((line) => /^\w/.test(line));
    if (type === 'oracle') scriptsForOracle.push(...lines);
    const [dynamic, ...others] = lines.filter((line) => /^(EXEC|DECLARE)/.test(line));
    expect(others).toEqual([]);
    // H2 has no dynamic SQL, so it gets the expression alone.
    const start =
      type === 'mssql'
        ? `SELECT ${/ \+ (CAST.*) \+ N''/.exec(dynamic)[1]}`
        : `${/BEGIN (.*) INTO/.exec(dynamic)[1]} FROM DUAL`;
    expect([await parse(start), Number(Object.values((await place.sql(start))[0])[0])]).toEqual([
      'PlainSelect',
      120,
    ]);
    await place.sql(
      ...lines.filter((line) => line !== dynamic).map((line) => line.slice(0, -1)),
      'CREATE SEQUENCE bill_seq START WITH 120 INCREMENT BY 50',
    );
    expect(await command('-d source.mjs check'.split(' '))).toMatchObject({ exitCode: 0 });
  });
});

/** What H2 cannot run. None of these has a statement of ours that another test does not send. */
const LEFT_OUT = [
  // The stand-ins cannot stop a statement inside H2.
  'a wait for one has a limit',
  'is waited for within the limit',
  // The tests' own T-SQL and PL/SQL.
  'calls a stored function',
  'is retried after a deadlock',
  // TypeORM's reading of the vendors' catalogs.
  "TypeORM's own migrations",
];

test('the contract suite, and the tests of document numbers and retries, pass on both stand-ins', () =>
  expectSuiteToPass(
    [
      // That one file has tests for PostgreSQL alone.
      'contract/(?!typeorm-internals)',
      'numbering/(rules|random-programs|drafts|audit)',
      'writes/new-objects',
      '--testNamePattern',
      `^(?!.*(${LEFT_OUT.join('|')}))`,
    ],
    { TEST_TYPES: 'mssql,oracle', H2_CLASSPATH: classpathOf('h2') },
    undefined,
    360,
  ));

// Last, since it reads what the tests above have sent.
test("Oracle's own parser takes every statement and script, and refuses wrong ones", async () => {
  const place = new Place(await optionsOnH2('oracle'));
  await place.sql(
    TABLE,
    'CREATE SEQUENCE bill_seq START WITH 500 INCREMENT BY 10',
    `INSERT INTO all_tab_identity_cols VALUES ('PUBLIC', 'bill', 'code', 'ALWAYS', 'ISEQ$$_1')`,
  );
  const { message } = await refusedAtStart(
    place.open([new EntitySchema(SCHEMA)], { columns: COLUMNS }, { synchronize: false }),
  );
  const advice = message.match(/(ALTER TABLE|DECLARE) .*/g);
  expect(advice.join()).toMatch(/GENERATED BY DEFAULT AS IDENTITY.*INCREMENT BY 50/);
  const statements = oneOfEachShape([...sentToOracle(), ...scriptsForOracle, ...advice]);
  const wrong = [
    'SELECT 1 FROM DUAL LIMIT 1',
    'CREATE SEQUENCE s START WITH 1 NO CYCLE',
    'DECLARE n number; BEGIN SELECT 1 INTO n FROM DUAL EXECUTE IMMEDIATE n; END;',
  ];
  expect(await refusedByOracle([...statements, ...wrong])).toEqual(
    wrong.map((sql) => expect.stringContaining(sql)),
  );
  // Too few would mean that the contract suite's statements were not recorded.
  expect(statements.length).toBeGreaterThan(300);
});
