import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildLibrary, buildSample } from './lib/build.js';

import { ensureBetterSqlite, ensureDependencies, exitCodeOf, main, root } from './lib/project.js';
import { quickServer } from './lib/servers.js';

await main(async () => {
  const [suite, ...jestArguments] = process.argv.slice(2);
  await ensureDependencies();
  const given = process.env.POSTGRES_URL || process.env.DATABASE_URL;
  const build = async () => {
    await buildLibrary();
    if (!['interop', 'package', 'servers'].includes(suite)) await buildSample();
  };
  const [server] = await Promise.all([
    given ? { POSTGRES_URL: given } : quickServer('postgres'),
    ensureBetterSqlite(),
    process.env.SKIP_BUILD || build(),
  ]);

  mkdirSync(join(root, '.data'), { recursive: true, mode: 0o700 });
  const results = join(root, `.data/${suite}-results.json`);
  rmSync(results, { force: true });
  const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  const jest = [
    'node_modules/jest/bin/jest.js',
    `--outputFile=${results}`,
    '--json',
    `--maxWorkers=${['faults', 'package', 'servers'].includes(suite) ? 1 : 2}`,
  ];
  const env = { ...process.env, ...server, TEST_SUITE: suite };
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
