// Runs a command with MARIADB_URL naming a private server: node scripts/with-mariadb.js npm test
import { Mariadb } from './lib/mariadb.js';
import { exitCodeOf, main, onLeave } from './lib/project.js';

await main(async () => {
  const [command, ...args] = process.argv.slice(2);
  const server = new Mariadb([
    '--innodb-flush-log-at-trx-commit=2',
    '--innodb-file-per-table=0',
    '--debug-no-sync',
  ]);
  onLeave(() => server.remove());
  await server.start();
  return exitCodeOf(command, args, { env: { ...process.env, MARIADB_URL: server.url } });
});
