// npm run bench, or some of it: npm run bench -- ids saves
import { spawnSync } from 'node:child_process';
import { buildLibrary } from './lib/build.js';
import { Mariadb, Mysql } from './lib/mysql.js';
import { Postgres } from './lib/postgres.js';
import { compile, ensureDependencies, exitCodeOf, main } from './lib/project.js';
import { urlOf } from './lib/servers.js';

await main(async () => {
  await ensureDependencies();
  if (!process.env.SKIP_BUILD) await buildLibrary();
  await compile('bench');
  /** @type {NodeJS.ProcessEnv} */
  const env = { ...process.env, POSTGRES_URL: await urlOf(new Postgres()) };
  if (!spawnSync('mariadb-install-db', ['--help']).error)
    env.MARIADB_URL = await urlOf(new Mariadb());
  if (!spawnSync('micromamba', ['--version']).error) env.MYSQL_URL = await urlOf(new Mysql('8.4'));
  return exitCodeOf(
    process.execPath,
    ['--expose-gc', '.data/bench/bench/main.js', ...process.argv.slice(2)],
    {
      env,
    },
  );
});
