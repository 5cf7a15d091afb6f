import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** @type {(() => unknown)[]} */
const cleanups = [];
/** @type {Promise<void> | undefined} */
let leaving;

/**
 * Registers what must happen before this process ends. Runs in reverse order.
 * @param {() => unknown} cleanup
 */
export function onLeave(cleanup) {
  cleanups.push(cleanup);
}

/** @param {number} exitCode */
export function leave(exitCode) {
  leaving ??= (async () => {
    while (cleanups.length > 0) await Promise.resolve().then(cleanups.pop()).catch(console.error);
    process.exit(exitCode);
  })();
  return leaving;
}

/**
 * Runs a script's body, and cleans up however it ends.
 * @param {() => Promise<number | void>} body
 */
export async function main(body) {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => leave(130));
  // When npm is killed, no signal reaches this process.
  const parent = process.ppid;
  setInterval(() => process.ppid !== parent && leave(1), 250).unref();
  try {
    await leave((await body()) ?? 0);
  } catch (error) {
    if (!leaving) console.error(error.message);
    await leave(1);
  }
}

/**
 * Resolves to the exit code.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnOptions} [options]
 * @returns {Promise<number>}
 */
export function exitCodeOf(command, args, options = {}) {
  const child = spawn(command, args, {
    cwd: root,
    stdio: 'inherit',
    shell: command === 'npm' && process.platform === 'win32',
    ...options,
  });
  const ended = new Promise((resolve, reject) =>
    child.once('error', reject).once('exit', (code) => resolve(code ?? 1)),
  );
  onLeave(async () => child.kill() && ended);
  return ended;
}

/**
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnOptions} [options]
 */
export async function run(command, args, options) {
  if ((await exitCodeOf(command, args, options)) !== 0)
    throw new Error(`Failed: ${command} ${args.join(' ')}`);
}

export async function ensureDependencies() {
  const installed = join(root, 'node_modules/.package-lock.json');
  const wanted = statSync(join(root, 'package-lock.json')).mtimeMs;
  if (existsSync(installed) && statSync(installed).mtimeMs >= wanted) return;
  console.log('Installing dependencies…');
  await run('npm', ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error']);
}

/** Only the tests need this native module, so `npm start` does not wait for it. */
export async function ensureBetterSqlite() {
  const folder = join(root, 'node_modules/better-sqlite3');
  if (existsSync(join(folder, 'build/Release/better_sqlite3.node'))) return;
  console.log('Building better-sqlite3, once…');
  // Unoptimized, it compiles in a fraction of the time.
  /** @type {NodeJS.ProcessEnv} */
  const env = { ...process.env, CFLAGS: '-O0', CXXFLAGS: '-O0', JOBS: 'max' };
  // With the headers that came with Node, the build needs no download.
  const prefix = join(process.execPath, '../..');
  if (existsSync(join(prefix, 'include/node/node.h'))) env.npm_config_nodedir ??= prefix;
  if ((await exitCodeOf('npm', ['run', 'install'], { cwd: folder, env, stdio: 'ignore' })) !== 0) {
    console.warn('better-sqlite3 could not be built, so its tests are skipped.');
  }
}

/** @param {string} config */
export function compile(config) {
  return run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', config]);
}

/** @returns {Promise<number>} */
export function freePort() {
  return new Promise((resolve, reject) => {
    const server = createServer().once('error', reject);
    server.listen(0, '127.0.0.1', () => {
      const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
      server.close(() => resolve(port));
    });
  });
}

/**
 * @param {string} what
 * @param {() => unknown} condition
 */
export async function waitFor(what, condition, ms = 60_000) {
  for (const deadline = Date.now() + ms; !(await condition()); await sleep(25)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
  }
}

/**
 * Reads a value that is kept in `.data`, making it the first time.
 * @param {string} name
 * @param {() => string} make
 */
export function remembered(name, make) {
  const file = join(root, '.data', name);
  mkdirSync(join(root, '.data'), { recursive: true, mode: 0o700 });
  if (!existsSync(file)) writeFileSync(file, make());
  return readFileSync(file, 'utf8');
}
