// Runs a command beside private servers: node scripts/with-servers.js mariadb,mysql=8.4 npm test
import { exitCodeOf, main } from './lib/project.js';
import { quickServer } from './lib/servers.js';

await main(async () => {
  const [names, command, ...args] = process.argv.slice(2);
  const urls = await Promise.all(names.split(',').map(quickServer));
  return exitCodeOf(command, args, { env: Object.assign({ ...process.env }, ...urls) });
});
