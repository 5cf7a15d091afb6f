import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { temporaryFolder } from './databases.js';

/** Runs a program to its end, whatever its exit code. */
export function run(command: string, args: string[], options = {}) {
  return new Promise<{ exitCode: unknown; stdout: string; stderr: string }>((done) =>
    execFile(command, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) =>
      done({ exitCode: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    ),
  );
}

export function writeFiles(folder: string, files: Record<string, string | object>) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(
      join(folder, name),
      typeof content === 'string' ? content : JSON.stringify(content),
    );
  }
}

/** A user's project outside the checkout, linked to the built package. It has no Nest. */
export function project(files: Record<string, string | object>) {
  const folder = temporaryFolder();
  writeFiles(folder, files);
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(resolve('.'), join(folder, 'node_modules/nestjs-idgen'));
  for (const name of ['typeorm', 'typescript'])
    symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name));
  const command = (args: string[], env = {}) =>
    run(process.execPath, [resolve('dist/esm/cli/main.js'), ...args], {
      cwd: folder,
      env: { ...process.env, ...env },
    });
  return { folder, command };
}
