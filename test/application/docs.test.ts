import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdGeneratorService, IdGenError, IdGenModule } from 'nestjs-idgen';
import { DataSource, EntitySchema, getMetadataArgsStorage } from 'typeorm';
import { afterTest } from '../support/cleanup.js';
import { run, writeFiles } from '../support/command.js';
import { on, postgres } from '../support/databases.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];
const FOLDER = resolve('.data/docs');
const read = (file: string) => readFileSync(file, 'utf8');
const blocksOf = (page: string) =>
  [...read(page).matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code);
const withCode = PAGES.filter((page) => blocksOf(page).length > 0);

function moduleOf(page: string) {
  const isDeclaration = (code) => /^(import|export) /m.test(code);
  const usages = blocksOf(page)
    .filter((code) => !isDeclaration(code))
    .map((code) => `{\n${code.replace(/^(.*); \/\/ => (.*)$/gm, 'expectEqual($1, $2);')}}`);
  return `${blocksOf(page).filter(isDeclaration).join('\n')}
    export async function usage(ids: import('nestjs-idgen').IdGeneratorService, dataSource: import('typeorm').DataSource, expectEqual: <Value>(actual: Value, expected: NoInfer<Value>) => void) {
      ${usages.join('\n')}
    }`;
}

test('the code in the docs and the type tests compile under strict', async () => {
  rmSync(FOLDER, { recursive: true, force: true });
  writeFiles(FOLDER, {
    ...Object.fromEntries(withCode.map((page) => [`${basename(page, '.md')}.ts`, moduleOf(page)])),
    'tsconfig.json': {
      extends: '../../tsconfig.json',
      compilerOptions: { rootDir: '.', outDir: 'out', declaration: true },
      include: ['*.ts'],
    },
    'types.ts': read('test/support/types.ts'),
  });
  expect(
    await run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', FOLDER]),
  ).toMatchObject({ exitCode: 0, stdout: '' });
});

on(postgres, 'the docs', (db) => {
  test.each(withCode)('%s runs, with the results that it shows', async (page) => {
    const { usage, idGenOptions, WatchingModule, ...exported } = await import(
      join(FOLDER, 'out', `${basename(page, '.md')}.js`)
    );
    const entities = Object.values<any>(exported).filter(
      (value) =>
        value instanceof EntitySchema || getMetadataArgsStorage().filterTables(value).length > 0,
    );
    const imports = [
      TypeOrmModule.forRoot({ ...(await db.fresh()).options, entities, synchronize: true }),
      IdGenModule.forRoot(idGenOptions),
      ...(WatchingModule ? [WatchingModule] : []),
    ];
    const app = await (await Test.createTestingModule({ imports }).compile()).init();
    afterTest(() => app.close());
    expect.assertions(read(page).match(/; \/\/ => /g)?.length ?? 0);
    await usage(app.get(IdGeneratorService), app.get(DataSource), (actual, expected) =>
      expect(actual).toEqual(expected),
    );
  });
});

test('every link in the docs leads to a file and a heading', () => {
  for (const page of PAGES) {
    for (const [, file, heading] of read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      expect([page, target, existsSync(target)]).toEqual([page, target, true]);
      if (heading)
        expect(read(target).toLowerCase().replaceAll(',', '').replaceAll('-', ' ')).toContain(
          `# ${heading.replaceAll('-', ' ')}\n`,
        );
    }
  }
});

const sourcesIn = (...folders: string[]) =>
  folders
    .flatMap((folder) =>
      (readdirSync(folder, { recursive: true }) as string[]).map((file) => join(folder, file)),
    )
    .filter((file) => file.endsWith('.ts'));

test('docs/architecture.md lists each wrapped and replaced method, and names files that exist', () => {
  const page = read('docs/architecture.md');
  const listed = [...page.matchAll(/^\| `.*?\|/gm)].join();
  const source = sourcesIn('src').map(read).join();
  const onClasses = [...source.matchAll(/'(?!Entity\.)[A-Z]\w+\.([a-z]\w+)'[,\]]/g)];
  const onObjects = [
    ...source.matchAll(/\b(?:executor|builder|insides|inside)\.(\w+) = (?:\(|Object)/g),
    ...source.matchAll(/wrappers\.replace\(\w+, '(\w+)'/g),
    ...source.matchAll(/overlay\(\w+, \{ (query|createQueryBuilder)\b/g),
  ];
  expect([onClasses.length > 15, onObjects.length > 10]).toEqual([true, true]);
  const names = [...onClasses, ...onObjects].map(([, name]) => name);
  expect(names.filter((name) => !new RegExp(`\\b${name}\``).test(page))).toEqual([]);
  const rows = [...listed.matchAll(/`[A-Z]\w+\.(\w+)`/g)].map(([, name]) => name);
  expect(rows.filter((name) => !source.includes(name))).toEqual([]);
  const files = [...page.matchAll(/`(\w+\/[\w./-]+\.ts)`/g)].map(([, file]) => file);
  expect(files.filter((file) => !existsSync(join('src', file)) && !existsSync(file))).toEqual([]);
});

test("the core has none of the features' words", () => {
  const core = [
    'typeorm',
    'writing',
    'schema',
    'planning',
    'generators',
    'declarations',
    'columns',
  ];
  // An error may send users to a decorator.
  const words = /(?<!@)gapless|draft|series|adopt|tenant|insertAll|insertStream|bulk/i;
  const files = sourcesIn(...core.map((folder) => `src/${folder}`));
  expect(files.filter((file) => words.test(read(file)))).toEqual([]);
});

test('docs/errors.md lists every error code, and some test expects each', () => {
  const declared = [...read('src/common/errors.ts').matchAll(/\| '(\w+)'/g)].map(
    ([, code]) => code,
  );
  const listed = [...read('docs/errors.md').matchAll(/^\| `(\w+)` +\| (yes|no) /gm)].map(
    ([, code, retryable]) => [code, retryable === 'yes'],
  );
  expect(listed).toEqual(declared.map((code: any) => [code, new IdGenError(code, '').retryable]));

  const tests = (readdirSync('test', { recursive: true }) as string[])
    .filter((file) => /(\.test|helpers)\.ts$/.test(file))
    .map((file) => read(join('test', file)))
    .join();
  expect(declared.filter((code) => !tests.includes(`'${code}'`))).toEqual([]);
});
