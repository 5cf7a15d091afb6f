import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** Builds a released commit's library and sample from git history, against today's dependencies. */
export function buildRelease(commit: string) {
  const cwd = resolve('.data', `release-${commit}`);
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd, { recursive: true });
  execFileSync('tar', ['-x'], {
    cwd,
    input: execFileSync('git', ['archive', commit], { maxBuffer: 2 ** 28 }),
  });
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));
  const compile = (config: string, at: string) =>
    execFileSync('node_modules/.bin/tsc', ['-p', config], { cwd: at, encoding: 'utf8' });
  for (const config of ['tsconfig.build.json', 'tsconfig.json']) compile(config, cwd);

  // The same programs, compiled against today's library and running on it.
  const upgraded = `${cwd}-upgraded`;
  rmSync(upgraded, { recursive: true, force: true });
  cpSync(cwd, upgraded, { recursive: true, verbatimSymlinks: true });
  rmSync(join(upgraded, 'dist'), { recursive: true });
  cpSync('dist', join(upgraded, 'dist'), { recursive: true });
  compile('tsconfig.json', upgraded);
  return { released: cwd, upgraded };
}
