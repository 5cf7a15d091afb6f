// What the manual says of the project. test/processes/manual.test.ts runs its code.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { IdGenError } from 'nestjs-idgen';
import { linksOf, PAGES, read } from '../support/manual.js';

const anchorsOf = (page: string) =>
  [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link in the docs leads to a file and a heading', () => {
  const links = PAGES.flatMap((page) => linksOf(page).map((link) => ({ page, ...link })));
  const isDead = ({ target, heading }) =>
    !existsSync(target) || (!!heading && !anchorsOf(target).includes(heading));
  expect(links.length).toBeGreaterThan(100);
  expect(links.filter(isDead)).toEqual([]);
});

test('the README links to every page', () => {
  const linked = linksOf('README.md').map(({ target }) => target);
  expect(PAGES.filter((page) => ![...linked, 'README.md'].includes(page))).toEqual([]);
});

/** Each cell of a text's tables, with its row's first cell and its column's heading. */
const cellsOf = (text: string) =>
  (text.match(/^(\|.*\n)+/gm) ?? []).flatMap((table) => {
    const [headings, , ...rows] = table
      .trim()
      .split('\n')
      .map((row) =>
        row
          .split('|')
          .slice(1, -1)
          .map((cell) => cell.trim()),
      );
    return rows.flatMap(([label, ...cells]) =>
      cells.flatMap((cell, index) => (cell ? `${label} | ${headings[index + 1]} | ${cell}` : [])),
    );
  });

test("the README's figures are those of docs/performance.md", () => {
  const [, section] = /^## Speed\n([^]*?)^## /m.exec(read('README.md'));
  const measured = cellsOf(read('docs/performance.md'));
  expect(cellsOf(section).length).toBeGreaterThan(4);
  expect(cellsOf(section).filter((cell) => !measured.includes(cell))).toEqual([]);
  expect(section.replace(/^\|.*/gm, '').match(/\d+[.,]\d+/g)).toBe(null);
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
