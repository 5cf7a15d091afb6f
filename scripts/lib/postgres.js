import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder, unprivileged } from './folders.js';
import { postgresPrograms } from './programs.js';
import { freePort, waitFor } from './project.js';

/**
 * The command line of a live process, or nothing.
 * @param {number} pid
 */
export function commandOf(pid) {
  try {
    if (process.platform === 'linux') return fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8');
    return execFileSync('ps', ['-ww', '-o', 'command=', '-p', String(pid)], { encoding: 'utf8' });
  } catch {
    return '';
  }
}

/** A real PostgreSQL on loopback. */
export class Postgres {
  /** @type {number | undefined} */
  port;

  constructor({
    folder = temporaryFolder(),
    password = randomBytes(12).toString('hex'),
    settings = {},
    major = 0,
  } = {}) {
    this.folder = folder;
    this.password = password;
    this.settings = settings;
    this.data = join(folder, 'data');
    // Data opens only under the major version that wrote it.
    const stamp = join(this.data, 'PG_VERSION');
    this.bin = postgresPrograms(
      fs.existsSync(stamp) ? Number(fs.readFileSync(stamp, 'utf8')) : major || undefined,
    );
  }

  get url() {
    return `postgres://postgres:${this.password}@127.0.0.1:${this.port}/postgres`;
  }

  async start() {
    const options = { ...unprivileged(), cwd: this.folder, env: { ...process.env, LC_ALL: 'C' } };
    if (!fs.existsSync(this.data)) this.initialize(options);
    await this.stopLeftover();
    this.port ??= await freePort();
    const settings = {
      listen_addresses: '127.0.0.1',
      port: this.port,
      unix_socket_directories: '',
      max_connections: 200,
      ...this.settings,
    };
    const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    const logFile = join(this.folder, 'server.log');
    const log = fs.openSync(logFile, 'w');
    // In a group of its own, so that Ctrl-C stops the application first.
    const server = spawn(join(this.bin, 'postgres'), ['-D', this.data, ...flags], {
      ...options,
      detached: true,
      stdio: ['ignore', log, log],
    });
    fs.closeSync(log);
    this.server = server;
    this.ended = new Promise((resolve) => server.once('exit', resolve));
    await waitFor('PostgreSQL', () => {
      const text = fs.readFileSync(logFile, 'utf8');
      if (server.exitCode !== null) throw new Error(`PostgreSQL did not start:\n${text}`);
      return /ready to accept (read-only )?connections/.test(text);
    });
    return this;
  }

  /** @param {NodeJS.Signals} signal */
  async stop(signal = 'SIGINT') {
    this.server?.kill(signal);
    await this.ended;
  }

  /** Ends every server process at once, without a checkpoint or a flush. */
  crash() {
    return this.stop('SIGQUIT');
  }

  async remove() {
    await this.crash();
    fs.rmSync(this.folder, { recursive: true, force: true });
  }

  /**
   * Built under another name, so that an interrupted run leaves no half-made database.
   * @param {import('node:child_process').ExecFileSyncOptions} options
   */
  initialize(options) {
    const draft = join(this.folder, `draft-${process.pid}`);
    const passwordFile = join(this.folder, 'password');
    fs.writeFileSync(passwordFile, this.password);
    fs.chmodSync(passwordFile, 0o644);
    const flags = [
      '-U',
      'postgres',
      '--auth=md5',
      `--pwfile=${passwordFile}`,
      '--encoding=UTF8',
      '--locale=C',
      '--no-sync',
    ];
    execFileSync(join(this.bin, 'initdb'), ['-D', draft, ...flags], options);
    fs.rmSync(passwordFile);
    fs.renameSync(draft, this.data);
  }

  /** After a hard kill, the last run's server may still be up, or may have left its lock. */
  async stopLeftover() {
    const lock = join(this.data, 'postmaster.pid');
    if (!fs.existsSync(lock)) return;
    const pid = Number.parseInt(fs.readFileSync(lock, 'utf8'));
    const isUp = () => commandOf(pid).includes(this.data);
    if (isUp()) process.kill(pid, 'SIGINT');
    await waitFor('the earlier PostgreSQL to stop', () => !isUp());
    fs.rmSync(lock, { force: true });
  }
}
