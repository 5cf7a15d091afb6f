import { Mariadb, Mysql } from './mysql.js';
import { Postgres } from './postgres.js';
import { onLeave } from './project.js';

// For tests that crash nothing, so no commit needs to reach the disk.
const QUICK_INNODB = ['--innodb-flush-log-at-trx-commit=2', '--innodb-file-per-table=0'];

/** @type {Record<string, (version: string) => Postgres | Mariadb>} */
const QUICK = {
  postgres: (major) =>
    new Postgres({ major: Number(major), settings: { fsync: 'off', max_connections: 400 } }),
  mariadb: () => new Mariadb([...QUICK_INNODB, '--debug-no-sync']),
  mysql: (version) =>
    new Mysql(version, [
      ...QUICK_INNODB,
      '--sync-binlog=0',
      '--innodb-doublewrite=OFF',
      '--log-bin-trust-function-creators',
    ]),
};

/**
 * Starts a server that is removed when this process ends, and gives its URL.
 * @param {Postgres | Mariadb} server
 */
export async function urlOf(server) {
  onLeave(() => server.remove());
  return (await server.start()).url;
}

/**
 * Starts a server for tests, and gives the variable that names it.
 * @param {string} name Such as `mariadb`, `postgres=18` or `mysql=8.4`.
 */
export async function quickServer(name) {
  const [kind, version = ''] = name.split('=');
  if (!QUICK[kind])
    throw new Error(`There is no server "${name}". Use ${Object.keys(QUICK).join(', ')}.`);
  return { [`${kind.toUpperCase()}_URL`]: await urlOf(QUICK[kind](version)) };
}
