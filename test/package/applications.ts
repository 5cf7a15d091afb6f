import { cpSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { requireFromCondaForge } from '../../scripts/lib/programs.js';
import { run, writeFiles } from '../support/command.js';

export const workspace = mkdtempSync(join(tmpdir(), 'idgen-package-'));
afterAll(() => rmSync(workspace, { recursive: true, force: true }));

// npm passes this checkout's settings on to its scripts, and a user has none of them.
const ownSettings = /^npm_(config_(ignore_scripts|omit_lockfile|local_prefix)|package|lifecycle)/i;
export const userEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !ownSettings.test(name)),
);

export async function succeed(cwd: string, [command, ...args]: string[], env = {}) {
  const { exitCode, stdout, stderr } = await run(command, args, {
    cwd,
    env: { ...userEnv, ...env },
    timeout: 480_000,
  });
  if (exitCode !== 0)
    throw new Error(
      `${command} ${args.join(' ')} ended with ${exitCode}:\n${(stdout + stderr).slice(-5000)}`,
    );
  return stdout;
}

export const install = (folder: string, ...words: string[]) =>
  succeed(folder, ['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...words]);

export async function pack() {
  const [{ filename, files }] = JSON.parse(
    await succeed('.', [
      'npm',
      'pack',
      '--json',
      '--ignore-scripts',
      '--pack-destination',
      workspace,
    ]),
  );
  return { tarball: join(workspace, filename), files: files.map(({ path }) => path) as string[] };
}

/** A repository that holds the checkout as it is now, committed or not. */
export async function gitUrl() {
  const folder = join(workspace, 'repository');
  for (const file of (
    await succeed('.', ['git', 'ls-files', '--cached', '--others', '--exclude-standard'])
  ).split('\n'))
    if (file && existsSync(file)) cpSync(file, join(folder, file));
  for (const words of [
    'init',
    'add .',
    '-c user.name=test -c user.email=test@localhost commit -m test',
  ])
    await succeed(folder, ['git', ...words.split(' ')]);
  return `git+file://${folder}`;
}

/** A PATH on which `node` is this version. */
export async function pathWithNode(version: string) {
  const PATH = requireFromCondaForge(`nodejs=${version}`) + delimiter + process.env.PATH;
  expect(await succeed('.', ['node', '--version'], { PATH })).toContain(`v${version}`);
  return PATH;
}

export async function createApplication(name: string, type: string, packages: string[]) {
  const folder = join(workspace, name);
  cpSync('test/package/app', folder, { recursive: true });
  const compilerOptions = {
    module: type === 'module' ? 'nodenext' : 'commonjs',
    target: 'es2021',
    strict: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
    types: ['node'],
    rootDir: 'src',
    outDir: 'dist',
  };
  writeFiles(folder, {
    'package.json': { type },
    'tsconfig.json': { compilerOptions, include: ['src'] },
  });
  await install(
    folder,
    '--save-exact',
    'pg',
    'reflect-metadata',
    'rxjs',
    '@types/node@20',
    ...packages,
  );
  return folder;
}
