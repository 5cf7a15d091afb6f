import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder, unprivileged } from '../../scripts/lib/folders.js';
import { Postgres } from '../../scripts/lib/postgres.js';
import { freePort } from '../../scripts/lib/project.js';
import { afterTest } from '../support/cleanup.js';
import { Place } from '../support/databases.js';
import { eventually } from '../support/helpers.js';

export const placeAt = ({ url }: { url: string }) => new Place({ type: 'postgres', url });

export async function startPostgres(settings = {}) {
  const server: any = new Postgres({ settings });
  afterTest(() => server.remove());
  return server.start();
}

/** A streaming, read-only copy of `primary`. */
export async function startReplica(primary) {
  await primary.stop();
  const { password, port } = primary;
  const replica: any = new Postgres({
    password,
    settings: {
      primary_conninfo: `host=127.0.0.1 port=${port} user=postgres password=${password}`,
    },
  } as any);
  afterTest(() => replica.remove());
  execFileSync('cp', ['-a', primary.data, replica.data]);
  writeFileSync(join(replica.data, 'standby.signal'), '');
  chmodSync(join(replica.data, 'standby.signal'), 0o666);
  await primary.start();
  return replica.start();
}

export async function startPgBouncer({ port, password }, serverConnections = 8) {
  const folder = temporaryFolder();
  const own = await freePort();
  const file = join(folder, 'pgbouncer.ini');
  const lines = [
    '[databases]',
    `postgres = host=127.0.0.1 port=${port} user=postgres password=${password}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${own}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    `default_pool_size = ${serverConnections}`,
    'server_round_robin = 1',
  ];
  writeFileSync(file, lines.join('\n'));
  chmodSync(file, 0o644);
  const child = spawn('pgbouncer', [file], {
    ...unprivileged(),
    cwd: folder,
    stdio: 'ignore',
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  const ended = once(child, 'exit');
  afterTest(async () => {
    child.kill('SIGKILL');
    await ended;
    rmSync(folder, { recursive: true });
  });
  const bouncer = { url: `postgres://postgres@127.0.0.1:${own}/postgres` };
  await eventually(() => placeAt(bouncer).sql('SELECT 1'));
  return bouncer;
}
