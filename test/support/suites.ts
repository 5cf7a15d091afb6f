import { run } from './command.js';

/** Runs tests of the contract and features suites in a process of their own, beside `server` if given. */
export async function expectSuiteToPass(
  words: string[],
  env: object,
  server?: string,
  least = 100,
) {
  const jest = [
    '--experimental-vm-modules',
    'node_modules/jest/bin/jest.js',
    '--json',
    '--maxWorkers=2',
    ...words,
  ];
  const { stdout, stderr } = await run(
    process.execPath,
    server ? ['scripts/with-servers.js', server, process.execPath, ...jest] : jest,
    {
      env: { ...process.env, TEST_SUITE: 'contract,features', ...env },
    },
  );
  const report = JSON.parse(
    /^\{.*\}$/m.exec(stdout)?.[0] ?? JSON.stringify({ testResults: [{ message: stderr }] }),
  );
  expect(report.testResults.map(({ message }) => message).join('')).toBe('');
  expect(report.numPassedTests).toBeGreaterThan(least);
}
