import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { EntitySchema } from 'typeorm';
import { freePort } from '../../scripts/lib/project.js';
import { project, run } from '../support/command.js';
import { mariadb, mysql, on, type Place, postgres, sqlite } from '../support/databases.js';
import { refusedAtStart } from '../support/helpers.js';
import { startSample } from '../support/sample.js';

const SCHEMA = {
  name: 'item',
  columns: { id: { type: 'int', primary: true }, code: { type: 'int', nullable: true } },
} as const;
// Text that ends a comment, a string or a template wherever it is not escaped.
const HOSTILE = "a'`${b}\\\n--c";
const optionsFor = (allocationSize = 50) =>
  ({
    columns: {
      'item.id': { strategy: 'sequence', allocationSize },
      'item.code': { strategy: 'table', pkColumnValue: HOSTILE, allocationSize },
    },
  }) as const;

/** A CommonJS project whose data source and options come from the environment. */
function projectOn(place: Pick<Place, 'options'>, schema: object = SCHEMA) {
  const { folder, command } = project({
    'source.js': `const { DataSource, EntitySchema } = require('typeorm');
      exports.idGenOptions = JSON.parse(process.env.OPTIONS);
      exports.default = new DataSource({ ...JSON.parse(process.env.DATABASE), synchronize: true, entities: [new EntitySchema(${JSON.stringify(schema)})] });`,
  });
  const idgen = (args: string, options: object = optionsFor()) =>
    command(['-d', 'source.js', ...args.split(' ')], {
      DATABASE: JSON.stringify(place.options),
      OPTIONS: JSON.stringify(options),
    });
  const json = async (args: string, options?: object) =>
    JSON.parse((await idgen(`${args} --json`, options)).stdout);
  return { folder, command, idgen, json };
}

const entities = () => [new EntitySchema(SCHEMA)];

on([postgres, mariadb, mysql, sqlite], 'nestjs-idgen migration', (db) => {
  test('creates counters, changes their size both ways and reverts, and no id repeats', async () => {
    const place = await db.fresh();
    const { folder, json } = projectOn(place);
    const ds = await place.connect(entities());
    await ds.query('INSERT INTO item (id, code) VALUES (70, 70)');
    let highest = { id: 70, code: 70 };
    async function expectHigherIds(size) {
      const app = await place.open(entities(), optionsFor(size), { synchronize: false });
      const rows = await app.ids.assign([{}, {}, {}] as any[], {
        target: app.ds.entityMetadatas[0].target as any,
      });
      for (const column of ['id', 'code']) expect(rows[0][column]).toBeGreaterThan(highest[column]);
      // What it holds counts as used.
      const [id, code] = app.ids.stats().map(({ held }) => held);
      highest = { id: rows[2].id + id, code: rows[2].code + code };
      await app.close();
    }
    const apply = (step) => ds.transaction((manager) => step(manager.queryRunner));

    const migrations = [];
    for (const size of [50, 500, 5]) {
      await refusedAtStart(place.open(entities(), optionsFor(size), { synchronize: false }));
      const { file, needsDowntime } = await json(
        `migration migrations/Size${size} --format cjs`,
        optionsFor(size),
      );
      expect([
        needsDowntime,
        readFileSync(join(folder, file), 'utf8').includes('STOP EVERY RUNNING INSTANCE'),
      ]).toEqual([size !== 50, size !== 50]);
      const [Migration] = Object.values<any>(createRequire(import.meta.url)(join(folder, file)));
      migrations.push(new Migration());
      await apply(migrations.at(-1).up);
      await expectHigherIds(size);
    }
    expect(await json('migration', optionsFor(5))).toEqual({
      file: null,
      changes: [],
      needsDowntime: false,
    });

    for (const size of [500, 50, 50]) {
      await apply(migrations.pop().down);
      await expectHigherIds(size);
    }
  });
});

on(postgres, 'nestjs-idgen', (db) => {
  test('writes SQL, and status, check and resync follow a counter through drift and exhaustion', async () => {
    const place = await db.fresh();
    const { folder, idgen, json } = projectOn(place);
    expect(await idgen('check')).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('missing: sequence item_seq does not exist'),
    });
    await idgen('migration sql/V2__counters --format sql');
    expect(await place.sql("SELECT * FROM pg_tables WHERE schemaname = 'public'")).toEqual([]);
    await place.connect(entities());
    await place.sql(readFileSync(join(folder, 'sql/V2__counters.sql'), 'utf8'));
    expect(await idgen('check')).toMatchObject({
      exitCode: 0,
      stdout: 'All is well with 2 counters.\n',
    });

    await place.sql('INSERT INTO item (id) VALUES (1900000000)');
    expect((await idgen('resync --dry-run')).stdout).toBe(
      'Would move item_seq from 1 to 1900000001.\n',
    );
    expect((await idgen('status')).stdout).toMatch(
      /COUNTER +KIND +COLUMNS +NEXT +HIGHEST STORED +USED +STATE\nitem_seq +sequence +item.id +1 +1900000000 +\[#########\.\] +88% +drift/,
    );
    expect((await json('resync item_seq')).counters).toEqual([
      { name: 'item_seq', moved: true, from: '1', to: '1900000001' },
    ]);
    expect(await json('check')).toMatchObject({
      ok: false,
      problems: [{ name: 'item_seq', state: 'near-exhaustion' }],
    });
    expect(await idgen('check', { ...optionsFor(20), warnAt: 1 })).toMatchObject({
      exitCode: 1,
      stdout: expect.stringContaining('mismatch: sequence item_seq has increment 50'),
    });
  });

  test.each([
    ['ESM', 'module', 'nodenext'],
    ['CommonJS', 'commonjs', 'commonjs'],
  ])(
    'reads TypeScript with decorator metadata, as %s, also as Windows saves it',
    async (_, type, module) => {
      const fromWindows = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;
      const { command } = project({
        'package.json': { type },
        'tsconfig.json': fromWindows(`// A comment.
        { "compilerOptions": { "module": "${module}", "target": "es2022", "types": [], "skipLibCheck": true, } }`),
        'my café/car.ts': fromWindows(`import { Entity, PrimaryColumn } from 'typeorm';
        import { GeneratedValue } from 'nestjs-idgen/standalone';
        @Entity() export class Car { @PrimaryColumn() @GeneratedValue() id!: number; }`),
        'ormconfig.ts': fromWindows(`import { DataSource } from 'typeorm';
        import { Car } from './my café/car${type === 'module' ? '.js' : ''}';
        export const idGenOptions = { compatibleWith: 'hibernate-5' };
        export default new DataSource({ ...${JSON.stringify((await db.fresh()).options)}, entities: [Car] });`),
      });
      expect(await command(['migration', '-d', 'ormconfig.ts'])).toMatchObject({
        exitCode: 0,
        stderr: '',
        stdout: expect.stringMatching(/IdGen\.ts[^]*Create sequence hibernate_sequence/),
      });
    },
  );

  test("finds nothing to add to the sample's migrations, and nor does TypeORM", async () => {
    const { url } = (await db.fresh()).options;
    await startSample(url);
    const options = { env: { ...process.env, DATABASE_URL: url } };
    const [ours, typeOrms] = await Promise.all([
      run(
        process.execPath,
        ['dist/esm/cli/main.js', 'migration', '.data/Unwanted', '-d', 'build/ormconfig.js'],
        options,
      ),
      run(
        process.execPath,
        [
          'node_modules/typeorm/cli.js',
          'migration:generate',
          '.data/Unwanted',
          '--check',
          '-d',
          'build/ormconfig.js',
        ],
        options,
      ),
    ]);
    expect([ours.stdout, typeOrms.stdout]).toEqual([
      expect.stringContaining('up to date'),
      expect.stringContaining('No changes'),
    ]);
  });

  test('answers a mistake with its fix and an exit code, and with no stack or password', async () => {
    const place = await db.fresh();
    const { command, idgen } = projectOn(place);
    const { idgen: unreachable } = projectOn({
      options: { type: 'postgres', url: `postgres://me:secret@127.0.0.1:${await freePort()}/db` },
    });
    const cases = [
      [command(['--help']), 0, 'Exit codes'],
      [command(['statsu']), 2, 'Did you mean status?'],
      [command(['status']), 2, 'Name it with -d'],
      [command(['status', '-d', 'absent.js']), 2, 'There is no file absent.js'],
      [project({ 'a.js': '' }).command(['status', '-d', 'a.js']), 2, 'exports no data source'],
      [idgen('status', { onDrfit: 'fail' }), 2, 'there is no option "onDrfit"'],
      [idgen('resync nowhere --json'), 2, '"code": "UNKNOWN_GENERATOR"'],
      [idgen('migration source.js/inside'), 2, 'Choose another path'],
      [unreachable('check'), 3, 'ECONNREFUSED'],
    ] as const;
    for (const [running, exitCode, text] of cases) {
      const result = await running;
      expect([result.exitCode, result.stdout + result.stderr]).toEqual([
        exitCode,
        expect.stringContaining(text),
      ]);
      expect(result.stdout + result.stderr).not.toMatch(/secret|\n\s+at /);
    }
  });

  test('a script ends by itself once it has closed', async () => {
    const { folder } = project({
      'script.mjs': `import { attachIdGen } from 'nestjs-idgen/standalone';
        import { DataSource } from 'typeorm';
        const source = await new DataSource(${JSON.stringify((await db.fresh()).options)}).initialize();
        const ids = await attachIdGen(source, { schema: 'create', generators: { a: { strategy: 'sequence' }, b: { strategy: 'snowflake' } } });
        await ids.next('b');
        await ids.nextMany('a', 5000);
        await ids.close();
        await source.destroy();
        setTimeout(() => process.exit(9), 2000).unref();`,
    });
    expect(await run(process.execPath, ['script.mjs'], { cwd: folder })).toMatchObject({
      exitCode: 0,
      stderr: '',
    });
  });
});

on(postgres, 'nestjs-idgen audit', (db) => {
  test('checks one scope alone, and refuses a period where there are none', async () => {
    const place = await db.fresh();
    const options = { columns: { 'item.code': { strategy: 'gapless', scope: 'id' } } } as const;
    await place.open(entities(), options);
    const { json } = projectOn(place);
    await place.sql('INSERT INTO item VALUES (1, 1), (2, 3)');
    expect(await json('audit', options)).toMatchObject({ ok: false });
    expect(await json('audit --scope 1', options)).toMatchObject({
      ok: true,
      audits: [{ series: [{ scope: '1' }] }],
    });
    expect((await json('audit --period 2026', options)).error.message).toMatch(
      "no period like '2026'",
    );
  });

  test('checks one period alone', async () => {
    const place = await db.fresh();
    const options = {
      columns: { 'item.code': { strategy: 'gapless', reset: 'year', format: '{yyyy}{seq:3}' } },
    } as const;
    const schema = { ...SCHEMA, columns: { ...SCHEMA.columns, code: { type: 'text' } } } as const;
    await place.open([new EntitySchema(schema)], options);
    const { json } = projectOn(place, schema);
    await place.sql("INSERT INTO item VALUES (1, '2024001'), (2, '2025002')");
    expect(await json('audit --period 2024', options)).toMatchObject({
      ok: true,
      audits: [{ series: [{ period: '2024' }] }],
    });
    expect(await json('audit --period 2025', options)).toMatchObject({ ok: false });
  });

  test('prints a table or JSON, shows progress on a terminal, and fails on a finding', async () => {
    const place = await db.fresh();
    const options = { columns: { 'item.code': { strategy: 'gapless' } } } as const;
    await place.open(entities(), options);
    const { folder, idgen, json } = projectOn(place);
    await place.sql('INSERT INTO item VALUES (1, 1), (2, 2)');
    expect(await idgen('audit', options)).toMatchObject({
      exitCode: 0,
      stderr: '',
      stdout: expect.stringContaining('item.code: no findings'),
    });
    await place.sql('INSERT INTO item VALUES (3, 2), (4, 6)');
    expect(await idgen('audit item', options)).toMatchObject({
      exitCode: 1,
      stdout: expect.stringMatching(/\n- +- +1 +6 +4 +3-5 +2 +-\n/),
    });
    expect(await json('audit item.code', options)).toMatchObject({
      ok: false,
      audits: [{ series: [{ missing: [{ from: 3, to: 5 }] }] }],
    });
    expect((await idgen('resync', options)).stdout).toContain('Moved item.code from 1 to 7.');
    const env = {
      ...process.env,
      DATABASE: JSON.stringify(place.options),
      OPTIONS: JSON.stringify(options),
    };
    const asTerminal = [
      '--import',
      'data:text/javascript,process.stderr.isTTY=true',
      join(process.cwd(), 'dist/esm/cli/main.js'),
    ];
    expect(
      (
        await run(process.execPath, [...asTerminal, '-d', 'source.js', 'audit'], {
          cwd: folder,
          env,
        })
      ).stderr,
    ).toContain('Auditing item.code: 0 numbers');
  });
});
