// Turns a page of the manual into a project. CONTRIBUTING.md describes how its blocks are read.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const read = (file: string) => readFileSync(file, 'utf8');

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

const FILE_NAME = /^\/\/ (src\/\S+\.ts)\n/;
const IMPORT = /^import (type )?\{([^}]*)\} from '(.*)';\n/gm;
const CURL = /^curl -X (\w+) localhost:3000(\S+) # (.*)$/gm;

export function blocksOf(page: string, ...languages: string[]) {
  return [...read(page).matchAll(/^```(\w+) ?(.*)\n([^]*?)^```/gm)]
    .map(([, language, info, code]) => ({
      language,
      code,
      file: info || FILE_NAME.exec(code)?.[1],
    }))
    .filter(({ language }) => languages.includes(language));
}

/** The blocks that name their file. */
export const filesOf = (page: string): Record<string, string> =>
  Object.fromEntries(
    blocksOf(page, 'ts', 'csv').flatMap(({ file, code }) => (file ? [[file, code]] : [])),
  );

/** The commands of a page, each with the output that its comment shows. */
export const commandsOf = (page: string) =>
  blocksOf(page, 'sh')
    .flatMap(({ code }) => code.trim().split('\n'))
    .map((line) => line.split(' # '))
    .map(([command, output]) => ({ command, output }));

/** How many results a page shows. */
export const resultsOf = (page: string) =>
  (read(page).match(/; \/\/ => /g)?.length ?? 0) + (read(page).match(CURL)?.length ?? 0);

/** One module of a page's other blocks, which also exports all that its files export. */
export function moduleOf(page: string) {
  const imports = new Set<string>();
  const withoutImports = (code: string) =>
    code.replace(IMPORT, (_, type = '', names: string, from) => {
      for (const name of names.split(',').filter((one) => one.trim()))
        imports.add(`import { ${type}${name.trim()} } from '${from}';`);
      return '';
    });
  const declarations = Object.entries(filesOf(page)).flatMap(([file, code]) => {
    const names = [...code.matchAll(/^export (?:async )?(?:class|const|function) (\w+)/gm)];
    const from = `'./${file.slice('src/'.length).replace(/ts$/, 'js')}'`;
    const list = names.map(([, name]) => name).join();
    return list ? `import { ${list} } from ${from};\nexport { ${list} };` : [];
  });
  const steps: string[] = [];
  for (const { language, code, file } of blocksOf(page, 'ts', 'sh')) {
    if (language === 'sh')
      for (const [, method, path, result] of code.matchAll(CURL))
        steps.push(`expectEqual(await request('${method}', '${path}'), ${result});`);
    else if (file) continue;
    else if (/^export /m.test(code)) declarations.push(withoutImports(code));
    else
      steps.push(
        `{\n${withoutImports(code).replace(/^(.*); \/\/ => (.*)$/gm, 'expectEqual($1, $2);')}}`,
      );
  }
  return `${[...imports, ...declarations].join('\n')}
    export async function usage(
      ids: import('nestjs-idgen').IdGeneratorService,
      dataSource: import('typeorm').DataSource,
      request: (method: string, path: string) => Promise<unknown>,
      expectEqual: <Value>(actual: Value, expected: NoInfer<Value>) => void,
    ) {
      ${steps.join('\n')}
    }`;
}

/** The links of a page to files of the project, as paths from its root. */
export const linksOf = (page: string) =>
  [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, file, heading]) => ({
    target: file ? join(dirname(page), file) : page,
    heading,
  }));
