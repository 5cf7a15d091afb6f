import { rmSync, writeFileSync } from 'node:fs';
import { basename, delimiter, join, resolve } from 'node:path';
import { run, writeFiles } from '../support/command.js';
import { postgres } from '../support/databases.js';
import {
  blocksOf,
  commandsOf,
  filesOf,
  moduleOf,
  PAGES,
  read,
  resultsOf,
} from '../support/manual.js';

// Inside the checkout, the package's name leads to its build.
const FOLDER = resolve('.data/manual');
const PRODUCTION = 'docs/production.md';
const WITH_CODE = PAGES.filter((page) => blocksOf(page, 'ts').length > 0);
const folderOf = (page: string) => join(FOLDER, basename(page, '.md'));
const tsconfig = (rootDir: string, outDir: string, include: string[]) => ({
  extends: resolve('tsconfig.json'),
  compilerOptions: { rootDir, outDir },
  include,
  exclude: [],
});

/** Runs a command of the manual in a page's folder. Its programs are those of the checkout. */
function shell(page: string, command: string, DATABASE_URL: string) {
  const line = command
    .replace('npm run build', 'tsc -p build.json --noCheck')
    .replace('npx nestjs-idgen', '"$IDGEN"')
    .replace('npx ', '');
  const PATH = resolve('node_modules/.bin') + delimiter + process.env.PATH;
  const env = { ...process.env, DATABASE_URL, PATH, IDGEN: resolve('dist/esm/cli/main.js') };
  return run('sh', ['-c', `exec ${line}`], { cwd: folderOf(page), env, timeout: 90_000 });
}

async function expectPageToRun(page: string, url: string) {
  const runner = JSON.stringify(resolve('test/support/run-page.js'));
  // The application logs to its output, so a warning fails this too.
  expect(await shell(page, `node ${runner}`, url)).toEqual({
    exitCode: 0,
    stdout: `${resultsOf(page)} results\n`,
    stderr: '',
  });
}

test('the code in the manual and the type tests compile under strict', async () => {
  rmSync(FOLDER, { recursive: true, force: true });
  for (const page of WITH_CODE)
    writeFiles(folderOf(page), { ...filesOf(page), 'src/page.ts': moduleOf(page) });
  writeFiles(FOLDER, {
    'tsconfig.json': tsconfig('.', '.', ['**/*.ts']),
    'types.ts': read('test/support/types.ts'),
  });
  expect(
    await run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', FOLDER]),
  ).toMatchObject({ exitCode: 0, stdout: '' });
});

test.each(WITH_CODE.filter((page) => page !== PRODUCTION))(
  '%s runs, with the results that it shows',
  async (page) => {
    const place = await postgres.fresh();
    await place.sql(...blocksOf(page, 'sql').map(({ code }) => code));
    await expectPageToRun(page, place.options.url);
  },
);

test('the production guide runs from its first command to its last, and so do the commands of other pages', async () => {
  const { url } = (await postgres.fresh()).options;
  writeFiles(folderOf(PRODUCTION), { 'build.json': tsconfig('src', 'dist', ['src/**/*.ts']) });
  const others = PAGES.filter((page) => page !== PRODUCTION)
    .flatMap(commandsOf)
    .filter(({ command }) => command.startsWith('npx nestjs-idgen'));
  expect(others.length).toBeGreaterThan(4);
  for (const { command, output } of [...commandsOf(PRODUCTION), ...others]) {
    const result = await shell(PRODUCTION, command, url);
    expect({ command, ...result }).toMatchObject({
      command,
      exitCode: 0,
      stderr: '',
      ...(output && { stdout: `${output}\n` }),
    });
  }
  await expectPageToRun(PRODUCTION, url);
});

test.each([
  ['a byte order mark and CRLF', '\uFEFFname,price\r\nÉcrou,1.50\r\n,\r\n\r\n', 'utf8', '1 Écrou'],
  ['capitals and mixed line ends', 'NAME,PRICE\r\nÉcrou,1\nVis,2\r\n', 'utf8', '2 Écrou'],
  ['Windows-1252', 'name,price\nÉcrou,1.50\n', 'latin1', 'not valid for encoding utf-8'],
  ['semicolons', 'name;price\nÉcrou;1.50\n', 'utf8', 'Expected the columns name,price'],
  ['a broken quote', 'name,price\n"Écrou,1.50\n', 'utf8', 'Quote Not Closed'],
] as const)(
  'the CSV guide imports a file with %s, or says why not',
  async (_, text, encoding, shown) => {
    const page = 'docs/importing-csv.md';
    writeFileSync(join(folderOf(page), 'saved.csv'), text, encoding);
    writeFiles(folderOf(page), {
      'import.mjs': `
      import { attachIdGen } from 'nestjs-idgen/standalone';
      import { DataSource } from 'typeorm';
      import { importParts, Part } from './src/page.js';
      const ds = new DataSource({ type: 'postgres', url: process.env.DATABASE_URL, entities: [Part], synchronize: true });
      const ids = await attachIdGen(await ds.initialize(), { logger: { log() {}, warn: console.warn } });
      await importParts(ids, 'saved.csv').then(
        async (count) => console.log(count, (await ds.manager.findOneBy(Part, { id: 1 })).name),
        (error) => console.log(error.message),
      );
      await ds.destroy();`,
    });
    const { stdout } = await shell(page, 'node import.mjs', (await postgres.fresh()).options.url);
    expect(stdout).toContain(shown);
  },
);
