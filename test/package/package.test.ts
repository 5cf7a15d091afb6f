import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { writeFiles } from '../support/command.js';
import { postgres } from '../support/databases.js';
import { filesOf, linksOf, PAGES } from '../support/manual.js';
import { expectSuiteToPass } from '../support/suites.js';
import {
  createApplication,
  gitUrl,
  install,
  pack,
  pathWithNode,
  succeed,
  workspace,
} from './applications.js';

// The lowest version of each range that the package claims.
const STACKS = {
  10: {
    type: 'commonjs',
    nest: '10.4.0',
    adapter: '10.0.2',
    terminus: '10.2.3',
    typeorm: '0.3.31',
    extras: ['typescript@5.1', 'jest@29', 'class-validator@0.14.1'],
  },
  11: {
    type: 'commonjs',
    nest: '11.1.0',
    adapter: '11.0.0',
    terminus: '11.0.0',
    typeorm: '0.3.31',
    extras: ['typescript@5.9'],
  },
  12: {
    type: 'module',
    nest: '12.1.0',
    adapter: '12.0.1',
    terminus: '12.0.0',
    typeorm: '1.1.4',
    extras: ['typescript@6.0'],
  },
};
const NODE_VERSIONS = ['20.19', '22', '24'];
const ROWS = ['1 D-1 1/11', '2 D-2 2/12', '3 D-3 3/13'];

const README_MAIN = `
  import { NestFactory } from '@nestjs/core';
  import * as idGen from 'nestjs-idgen';
  import { DataSource } from 'typeorm';
  import { AppModule } from './app.module.js';
  import { Driver } from './driver.entity.js';
  import { DriversController } from './drivers.controller.js';

  void NestFactory.createApplicationContext(AppModule, { logger: ['error'] }).then(async (app) => {
    const subscriber = app.get(idGen.IdGenSubscriber);
    const beforeInsert = subscriber.beforeInsert.bind(subscriber);
    let heard = 0;
    subscriber.beforeInsert = (event) => {
      heard++;
      return beforeInsert(event);
    };
    const { id } = await app.get(DataSource).manager.save(Driver, { name: 'First' });
    const { id: next } = await app.get(DriversController).nextId();
    console.log(JSON.stringify({ id, heard, next }));
    await app.close();
  });`;

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const paths = {};
const folders = {};
let packed;

const peersIn = (folder: string) =>
  Object.keys(manifest.peerDependencies).filter((name) =>
    existsSync(join(folder, 'node_modules', name)),
  );
const freshDatabase = async () => ({ DATABASE_URL: (await postgres.fresh()).options.url });
const outputOf = async (major, words: string, env = {}) =>
  JSON.parse(
    await succeed(folders[major], words.split(' '), { ...(await freshDatabase()), ...env }),
  );

beforeAll(async () => {
  packed = await pack();
  for (const version of NODE_VERSIONS) paths[version] = await pathWithNode(version);
});

test('the tarball holds only the library and its manual, and has no install script', () => {
  expect(
    packed.files.filter((path) => !/^dist\/(esm|cjs)\/.*\.(js|d\.ts)$/.test(path)).sort(),
  ).toEqual(
    [...PAGES, 'LICENSE', 'docs/sample.png', 'dist/cjs/package.json', 'package.json'].sort(),
  );
  expect(Object.keys(manifest.scripts).filter((name) => name.includes('install'))).toEqual([]);
});

test('every link of the manual leads to a file of the tarball', () => {
  expect(PAGES.flatMap(linksOf).filter(({ target }) => !packed.files.includes(target))).toEqual([]);
});

test('installing the tarball alone adds neither TypeORM nor Nest', async () => {
  const folder = join(workspace, 'alone');
  writeFiles(folder, { 'package.json': { private: true } });
  await install(folder, packed.tarball);
  expect(existsSync(join(folder, 'node_modules/nestjs-idgen'))).toBe(true);
  expect(peersIn(folder)).toEqual([]);
});

test('publint and arethetypeswrong pass', async () => {
  expect(await succeed('.', ['node_modules/.bin/publint', '--strict', packed.tarball])).toContain(
    'All good',
  );
  expect(await succeed('.', ['node_modules/.bin/attw', packed.tarball])).toContain(
    'No problems found',
  );
});

test('the peer ranges start at the versions that are run here', () => {
  const rangeOf = (part) =>
    [...new Set(Object.values(STACKS).map((stack) => `^${stack[part]}`))].join(' || ');
  expect(manifest.peerDependencies).toMatchObject({
    '@nestjs/common': rangeOf('nest'),
    '@nestjs/core': rangeOf('nest'),
    '@nestjs/typeorm': rangeOf('adapter'),
    '@nestjs/terminus': rangeOf('terminus'),
    // test/servers runs these two.
    typeorm: '^0.3.20 || ^1.0.0',
  });
});

describe.each(Object.entries(STACKS))(
  'Nest %s',
  (major, { type, nest, adapter, terminus, typeorm, extras }) => {
    test(`installs from ${major === '11' ? 'git' : 'the tarball'} beside its own Nest and TypeORM, and compiles`, async () => {
      const ours = major === '11' ? await gitUrl() : packed.tarball;
      const folder = (folders[major] = await createApplication(`nest-${major}`, type, [
        ours,
        `@nestjs/common@${nest}`,
        `@nestjs/core@${nest}`,
        `@nestjs/typeorm@${adapter}`,
        `typeorm@${typeorm}`,
        ...extras,
      ]));
      expect(peersIn(folder)).toEqual([
        '@nestjs/common',
        '@nestjs/core',
        '@nestjs/typeorm',
        'typeorm',
      ]);
      await succeed(folder, ['node_modules/.bin/tsc']);
    });

    test.each(NODE_VERSIONS)(
      'saves rows, ends by itself and runs the command, on Node %s',
      async (version) => {
        const env = { ...(await freshDatabase()), PATH: paths[version] };
        expect(JSON.parse(await succeed(folders[major], ['node', 'dist/main.js'], env))).toEqual(
          ROWS,
        );
        for (const file of ['src/ormconfig.ts', 'dist/ormconfig.js'])
          expect(
            await succeed(
              folders[major],
              ['node_modules/.bin/nestjs-idgen', 'check', '-d', file],
              env,
            ),
          ).toBe('All is well with 3 counters.\n');
      },
    );

    test("the README's example gets its ids from the subscriber", async () => {
      writeFiles(folders[major], { ...filesOf('README.md'), 'src/readme.ts': README_MAIN });
      await succeed(folders[major], ['node_modules/.bin/tsc']);
      expect(await outputOf(major, 'node dist/readme.js')).toEqual({ id: 1, heard: 1, next: 2 });
    });

    test("entities of either build work with the other's module", async () => {
      expect(await outputOf(major, 'node both-builds.mjs')).toEqual([false, 1, true, 2, true]);
    });

    test(`the health indicator works with Terminus ${terminus}`, async () => {
      await install(folders[major], `@nestjs/terminus@${terminus}`);
      expect(await outputOf(major, 'node health.mjs')).toEqual([
        'ok',
        { idgen: { status: 'down', counters: { driver_seq: 'missing' } } },
      ]);
    });
  },
);

test.each(NODE_VERSIONS)('Nest 10 tests with plain Jest, on Node %s', async (version) => {
  expect(
    await outputOf(10, 'node_modules/.bin/jest --json --testRegex app.spec.cjs', {
      PATH: paths[version],
    }),
  ).toMatchObject({ numPassedTests: 1 });
});

test.each([
  ['typeorm-transactional', ['typeorm-transactional@0.5']],
  [
    'nestjs-cls',
    ['nestjs-cls@6', '@nestjs-cls/transactional@3', '@nestjs-cls/transactional-adapter-typeorm@1'],
  ],
])('inside %s, a rollback returns gapless numbers and no ids', async (name, packages) => {
  await install(folders[11], ...packages);
  expect(await outputOf(11, `node transactions.mjs ${name}`)).toEqual(['4 D-1', '5 D-2', '6 D-3']);
});

test.each([
  [11, 'commonjs'],
  [12, 'es6'],
])('Nest %s built with SWC saves rows', async (major, type) => {
  await install(folders[major], '@swc/core@1', '@swc/cli@0.7');
  const jsc = {
    target: 'es2021',
    keepClassNames: true,
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  };
  writeFiles(folders[major], { '.swcrc': { module: { type }, jsc } });
  await succeed(folders[major], [
    'node_modules/.bin/swc',
    'src',
    '--out-dir',
    'swc',
    '--strip-leading-paths',
  ]);
  expect(await outputOf(major, 'node swc/main.js')).toEqual(ROWS);
});

test('Nest 11 bundled with esbuild saves rows and checks ids', async () => {
  await install(folders[11], 'esbuild@0.25');
  // TypeORM loads its driver by name, and Nest these only on demand.
  const external = [
    'pg',
    '@nestjs/microservices',
    '@nestjs/websockets',
    '@nestjs/platform-express',
    'class-transformer',
  ];
  await succeed(folders[11], [
    'node_modules/.bin/esbuild',
    'bundled.cjs',
    '--bundle',
    '--platform=node',
    '--keep-names',
    '--outfile=bundle/main.js',
    ...external.map((name) => `--external:${name}`),
  ]);
  expect(await outputOf(11, 'node bundle/main.js')).toEqual([ROWS, 0, 1]);
});

describe('on TypeORM 0.3', () => {
  const expectToPass = (words: string[], env) =>
    expectSuiteToPass(words, { TYPEORM_FOLDER: join(folders[10], 'node_modules/typeorm'), ...env });

  test('the write paths work, also with the sqlite driver', async () => {
    await install(folders[10], '--ignore-scripts', 'mysql2', 'sql.js', 'sqlite3@5');
    await succeed(join(folders[10], 'node_modules/sqlite3'), ['npm', 'run', 'install'], {
      CFLAGS: '-O0',
      CXXFLAGS: '-O0',
      JOBS: 'max',
    });
    await expectToPass(
      [
        'write-paths',
        'mapping',
        'gapless',
        'typeorm-internals',
        'like-typeorm',
        'drafts',
        'fast-writes',
        '--testNamePattern',
        '^(?!.*40,000)',
      ],
      { SQLITE_DRIVER: 'sqlite', TEST_TYPES: 'postgres,mysql,sqlite,sqljs' },
    );
  });

  test('its own ways to write a conflict clause work', () =>
    expectSuiteToPass(
      [],
      {
        TEST_SUITE: 'typeorm-0.3',
        TYPEORM_FOLDER: join(folders[10], 'node_modules/typeorm'),
        SQLITE_DRIVER: 'sqlite',
        TEST_TYPES: 'postgres,mysql,sqlite',
      },
      undefined,
      15,
    ));

  test('the contract suite passes with better-sqlite3', async () => {
    symlinkSync(
      resolve('node_modules/better-sqlite3'),
      join(folders[10], 'node_modules/better-sqlite3'),
    );
    await expectToPass(['test/contract', '--testPathIgnorePatterns', 'typeorm-internals'], {
      TEST_TYPES: 'better-sqlite3',
    });
  });
});
