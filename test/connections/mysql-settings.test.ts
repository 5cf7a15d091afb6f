import {
  CurrentTimestamp,
  GaplessNumber,
  GeneratedValue,
  SnowflakeId,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Mariadb, Mysql } from '../../scripts/lib/mysql.js';
import { afterTest } from '../support/cleanup.js';
import { byHand, Database, mariadb, mysql, on, Place } from '../support/databases.js';
import { item, range, refusedAtStart, times } from '../support/helpers.js';

@Entity()
class Paper {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() @TableGenerator() shelf: number;
  @Column('bigint') @SnowflakeId() flake: string;
  @Column('datetime') @CurrentTimestamp() at: Date;
  @Column()
  @GaplessNumber({ format: '{seq}/P', scope: (paper: Paper) => paper.tenant })
  number: string;
  @Column() tenant: string;
}
const TABLE =
  'CREATE TABLE paper (id int PRIMARY KEY, shelf int, flake bigint, at datetime, number varchar(255), tenant varchar(20), UNIQUE (tenant, number))';

const HARDENED = {
  both: {
    sql_safe_updates: 'ON',
    sql_select_limit: 1000,
    auto_increment_increment: 3,
    explicit_defaults_for_timestamp: 'OFF',
    local_infile: 'OFF',
    max_prepared_stmt_count: 0,
    innodb_strict_mode: 'ON',
  },
  mysql: {
    sql_require_primary_key: 'ON',
    sql_generate_invisible_primary_key: 'ON',
    enforce_gtid_consistency: 'ON',
    transaction_isolation: "'SERIALIZABLE'",
  },
  mariadb: {
    innodb_force_primary_key: 'ON',
    innodb_snapshot_isolation: 'ON',
    tx_isolation: "'SERIALIZABLE'",
  },
};
const MODES = [
  '',
  'ANSI',
  'TRADITIONAL',
  'ANSI_QUOTES,PIPES_AS_CONCAT,HIGH_NOT_PRECEDENCE,IGNORE_SPACE',
  'NO_AUTO_VALUE_ON_ZERO,NO_UNSIGNED_SUBTRACTION,PAD_CHAR_TO_FULL_LENGTH,ONLY_FULL_GROUP_BY',
];
const MARIADB_MODES = ['ORACLE', 'MSSQL', 'EMPTY_STRING_IS_NULL,SIMULTANEOUS_ASSIGNMENT'];

// Global settings would reach other tests, so these have a server of their own.
on([mariadb, mysql], 'a hosted server', (shared) => {
  let server, db: Database, isMariadb: boolean;
  beforeAll(async () => {
    const ds = await new Place({ type: shared.type, url: shared.url }).connect();
    const [{ version }] = await ds.query('SELECT VERSION() AS version');
    await ds.destroy();
    isMariadb = version.includes('MariaDB');
    const flags = ['--lower-case-table-names=1', '--innodb-flush-log-at-trx-commit=2'];
    server = isMariadb
      ? new Mariadb([...flags, '--log-bin=binary', '--server-id=1'])
      : new Mysql(version.startsWith('8') ? '8.4' : '9', flags);
    db = new Database(shared.type, (await server.start()).url);
  }, 120_000);
  afterAll(() => server.remove());

  async function under(settings: object, ...statements: string[]) {
    const { place, open } = await byHand(
      db,
      TABLE,
      "INSERT INTO paper (id, shelf, number, tenant) VALUES (70, 80, '7/P', 'a')",
      ...statements,
    );
    const admin = await place.connect();
    for (const [name, value] of Object.entries(settings)) {
      await admin.query(`SET GLOBAL ${name} = ${value}`);
      afterTest(() => admin.query(`SET GLOBAL ${name} = DEFAULT`));
    }
    return open;
  }

  async function expectEveryGenerator(settings: object) {
    const open = await under(settings);
    const { manager, ids, warnings, close } = await open([Paper]);
    const papers = [
      await manager.save(Paper, { tenant: 'a' }),
      ...(await ids.insertAll(
        Paper,
        times(2000, () => ({ tenant: 'a' })),
      )),
    ];
    await ids.resync();
    expect([
      settings,
      papers.map(({ id, shelf, number }) => [id, shelf, number]),
      warnings,
    ]).toEqual([
      settings,
      range(0, 2000).map((step) => [71 + step, 81 + step, `${8 + step}/P`]),
      [],
    ]);
    expect(await manager.findOneBy(Paper, { id: 71 })).toEqual(papers[0]);
    expect((await ids.status()).filter(({ state }) => state !== 'ok')).toEqual([]);
    await close();
  }

  test('every generator works under hardened settings', async () => {
    await expectEveryGenerator({ ...HARDENED.both, ...HARDENED[isMariadb ? 'mariadb' : 'mysql'] });
  });

  test('under statement logging every generator works, or the setting is named', async () => {
    if (db.type === 'mysql') await expectEveryGenerator({ binlog_format: "'STATEMENT'" });
    else
      await refusedAtStart(
        (await under({ binlog_format: "'STATEMENT'" }))([Paper]),
        'binlog_format',
      );
  });

  test('every generator works under each sql_mode', async () => {
    for (const mode of [...MODES, ...(isMariadb ? MARIADB_MODES : [])])
      await expectEveryGenerator({ sql_mode: `'${mode}'` });
  });

  test("Hibernate's table, which has no key, works where keys are required", async () => {
    const required = isMariadb
      ? { innodb_force_primary_key: 'ON' }
      : { sql_require_primary_key: 'ON' };
    const open = await under(
      { ...required, sql_safe_updates: 'ON' },
      'CREATE TABLE paper_seq (next_val bigint)',
      'INSERT INTO paper_seq VALUES (150)',
    );
    expect(await (await open([Paper], {}, { type: 'mysql' })).ids.next(Paper)).toBe(101);
  });

  test('start-up names the settings under which a write goes wrong', async () => {
    const open = await under(
      {
        sql_mode: "'NO_BACKSLASH_ESCAPES'",
        autocommit: 0,
        auto_increment_increment: 2,
      },
      'CREATE TABLE tally (id int AUTO_INCREMENT PRIMARY KEY, name varchar(255))',
    );
    const Tally = item(GeneratedValue({ strategy: 'identity' }), { type: 'int' }, 'tally');
    const { warnings } = await open([Tally]);
    expect(warnings.map((warning) => warning.split(' ')[0])).toEqual([
      'sql_mode',
      'autocommit',
      'auto_increment_increment',
    ]);
  });

  test('two instances get distinct ids where the pool resets its sessions', async () => {
    const open = await under({ autocommit: 0 });
    const Item = item(TableGenerator({ allocationSize: 1 }));
    const options = {
      synchronize: true,
      extra: { allowPublicKeyRetrieval: true, resetOnRelease: true },
    };
    const instances = [await open([Item], {}, options), await open([Item], {}, options)];
    const drawn = [];
    for (const turn of range(0, 7)) drawn.push(await instances[turn % 2].ids.next(Item));
    expect(drawn).toEqual(range(1, 8));
  });

  test('a gapless number leaves LAST_INSERT_ID() alone, and minds no snapshot', async () => {
    const open = await under(
      isMariadb ? { innodb_snapshot_isolation: 'ON' } : {},
      'CREATE TABLE own (id int AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 900',
    );
    const { manager, ids } = await open([Paper]);
    const numberAfter = (rival: () => unknown) =>
      manager.transaction(async (inside) => {
        await inside.query('SELECT * FROM paper');
        await rival();
        await inside.query('INSERT INTO own VALUES ()');
        const number = await ids.next(Paper, {
          property: 'number',
          entity: { tenant: 'b' },
          manager: inside,
        });
        return [number, Number((await inside.query('SELECT LAST_INSERT_ID() AS id'))[0].id)];
      });
    expect(await numberAfter(() => 'none')).toEqual(['1/P', 900]);
    expect(await numberAfter(() => manager.save(Paper, { tenant: 'b' }))).toEqual(['3/P', 901]);
  });
});
