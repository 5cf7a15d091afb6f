import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildLibrary, buildSample } from './lib/build.js';
import { Postgres } from './lib/postgres.js';
import {
  ensureBetterSqlite,
  ensureDependencies,
  exitCodeOf,
  main,
  onLeave,
  root,
} from './lib/project.js';

await main(async () => {
  const [suite, ...jestArguments] = process.argv.slice(2);
  await ensureDependencies();
  const postgres = new Postgres({ settings: { fsync: 'off', max_connections: 400 } });
  onLeave(() => postgres.remove());
  const build = async () => {
    await buildLibrary();
    if (suite !== 'interop' && suite !== 'package') await buildSample();
  };
  await Promise.all([postgres.start(), ensureBetterSqlite(), process.env.SKIP_BUILD || build()]);

  mkdirSync(join(root, '.data'), { recursive: true, mode: 0o700 });
  const results = join(root, `.data/${suite}-results.json`);
  rmSync(results, { force: true });
  const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  const jest = [
    'node_modules/jest/bin/jest.js',
    `--outputFile=${results}`,
    '--json',
    `--maxWorkers=${['interop', 'faults', 'package'].includes(suite) ? 1 : 2}`,
  ];
  const env = { ...process.env, POSTGRES_URL: postgres.url, TEST_SUITE: suite };
  const exitCode = await exitCodeOf(process.execPath, [...flags, ...jest, ...jestArguments], {
    env,
  });

  if (process.env.TEST_TALLY && existsSync(results)) {
    const { numPassedTests, numFailedTests, numRuntimeErrorTestSuites, numPendingTests } =
      JSON.parse(readFileSync(results, 'utf8'));
    appendFileSync(
      process.env.TEST_TALLY,
      `${numPassedTests} ${numFailedTests + numRuntimeErrorTestSuites} ${numPendingTests}\n`,
    );
  }
  return exitCode;
});
