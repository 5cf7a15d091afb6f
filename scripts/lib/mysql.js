import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder, unprivileged } from './folders.js';
import { requireFromCondaForge } from './programs.js';
import { freePort, waitFor } from './project.js';

/** A private MariaDB on loopback, from the machine's own binaries. */
export class Mariadb {
  program = 'mariadbd';
  initializer = ['mariadb-install-db', '--skip-test-db'];

  /** @param {string[]} flags */
  constructor(flags = []) {
    this.flags = flags;
    this.folder = temporaryFolder();
    this.password = randomBytes(12).toString('hex');
  }

  get url() {
    return `mysql://idgen:${this.password}@127.0.0.1:${this.port}/mysql`;
  }

  async start() {
    const { folder } = this;
    const options = {
      ...unprivileged(),
      cwd: folder,
      env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` },
    };
    const common = ['--no-defaults', `--datadir=${folder}/data`, `--tmpdir=${folder}`];
    const setUp = join(folder, 'set-up.sql');
    if (!this.port) {
      execFileSync(this.initializer[0], [...common, ...this.initializer.slice(1)], {
        ...options,
        stdio: 'pipe',
      });
      fs.writeFileSync(
        setUp,
        `CREATE USER IF NOT EXISTS idgen@'127.0.0.1' IDENTIFIED BY '${this.password}';\nGRANT ALL ON *.* TO idgen@'127.0.0.1' WITH GRANT OPTION;\n`,
      );
      fs.chmodSync(setUp, 0o644);
      this.port = await freePort();
    }
    const flags = [
      `--port=${this.port}`,
      '--bind-address=127.0.0.1',
      `--socket=${folder}/socket`,
      `--init-file=${setUp}`,
      '--skip-name-resolve',
      '--character-set-server=utf8mb4',
      '--max-connections=400',
    ];
    const server = spawn(this.program, [...common, ...flags, ...this.flags], {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let log = '';
    server.stderr.on('data', (text) => (log = (log + text).slice(-10_000)));
    this.server = server;
    this.ended = new Promise((resolve) => server.once('exit', resolve));
    await waitFor(this.program, () => {
      if (server.exitCode !== null) throw new Error(`${this.program} did not start:\n${log}`);
      return log.includes('ready for connections');
    });
    return this;
  }

  async crash() {
    this.server?.kill('SIGKILL');
    await this.ended;
  }

  async remove() {
    await this.crash();
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

/** The same with a real MySQL, from conda-forge. */
export class Mysql extends Mariadb {
  /**
   * @param {string} version
   * @param {string[]} flags
   */
  constructor(version, flags = []) {
    super(['--mysqlx=OFF', '--performance-schema=OFF', ...flags]);
    this.program = join(requireFromCondaForge(`mysql-server=${version}`), 'mysqld');
    // Some settings are fixed when the data is made.
    this.initializer = [this.program, '--initialize-insecure', ...flags];
  }
}

/** A node of a Galera cluster on loopback. */
export class GaleraNode extends Mariadb {
  /** @param {GaleraNode} [first] The running node to join. Without it, this one founds the cluster. */
  async join(first) {
    const [group, incremental, snapshot] = [await freePort(), await freePort(), await freePort()];
    this.address = `127.0.0.1:${group}`;
    this.flags = [
      '--wsrep-on',
      '--wsrep-provider=/usr/lib/galera/libgalera_smm.so',
      '--binlog-format=ROW',
      '--innodb-log-file-size=8M',
      `--wsrep-cluster-address=gcomm://${first?.address ?? ''}`,
      `--wsrep-node-address=${this.address}`,
      `--wsrep-sst-receive-address=127.0.0.1:${snapshot}`,
      `--wsrep-provider-options=gmcast.listen_addr=tcp://${this.address};ist.recv_addr=127.0.0.1:${incremental};gcache.size=16M`,
    ];
    // The joiner gets the first node's data, with its users.
    if (first) this.password = first.password;
    return this.start();
  }
}
