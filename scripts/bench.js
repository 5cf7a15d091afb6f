// npm run bench, or some of it: npm run bench -- ids saves
import { spawnSync } from 'node:child_process';
import { buildLibrary } from './lib/build.js';
import { Mariadb } from './lib/mariadb.js';
import { Postgres } from './lib/postgres.js';
import { compile, ensureDependencies, exitCodeOf, main, onLeave } from './lib/project.js';

/** @param {Postgres | Mariadb} server */
async function urlOf(server) {
  onLeave(() => server.remove());
  return (await server.start()).url;
}

await main(async () => {
  await ensureDependencies();
  if (!process.env.SKIP_BUILD) await buildLibrary();
  await compile('bench');
  /** @type {NodeJS.ProcessEnv} */
  const env = { ...process.env, POSTGRES_URL: await urlOf(new Postgres()) };
  if (!spawnSync('mariadb-install-db', ['--help']).error)
    env.MARIADB_URL = await urlOf(new Mariadb());
  return exitCodeOf(
    process.execPath,
    ['--expose-gc', '.data/bench/bench/main.js', ...process.argv.slice(2)],
    {
      env,
    },
  );
});
