import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { run } from '../support/command.js';
import { temporaryFolder } from '../support/databases.js';

test('the linter keeps layers, Nest and drivers in their places, and sees circles of types', async () => {
  const cwd = temporaryFolder();
  for (const name of [
    'src',
    'scripts',
    'eslint.config.js',
    'package.json',
    'tsconfig.json',
    'tsconfig.build.json',
  ])
    cpSync(name, join(cwd, name), { recursive: true });
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));
  const lines = [
    "import '@nestjs/common';",
    "import '../service/service.js';",
    "import '../dialects/mysql/syntax.js';",
    'declare const source: { options: { type: string } };',
    'export const type = source.options.type;',
    "export const isOne = type === 'postgres';",
    "export type { Other } from './other.js';",
    "import '../features/bulk/abort.js';",
  ];
  writeFileSync(
    join(cwd, 'src/columns/other.ts'),
    "import type { isOne } from './stray.js';\nexport type Other = typeof isOne;",
  );
  writeFileSync(join(cwd, 'src/columns/stray.ts'), lines.join('\n'));
  const { stdout } = await run(
    'node_modules/.bin/eslint',
    ['--format=json', 'src/columns/stray.ts'],
    { cwd },
  );
  expect(
    JSON.parse(stdout).flatMap(({ messages }) =>
      messages.map(({ line, ruleId }) => `${line} ${ruleId}`),
    ),
  ).toEqual([
    '1 local/no-cycle',
    '1 no-restricted-imports',
    '2 import-x/no-restricted-paths',
    '3 no-restricted-syntax',
    '5 no-restricted-syntax',
    '6 no-restricted-syntax',
    '8 import-x/no-restricted-paths',
  ]);
});
