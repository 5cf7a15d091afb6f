import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { expectSuiteToPass } from '../support/suites.js';

// TypeORM 0.3 prefers it to mysql2.
test('waits end in time on the mysql package', async () => {
  const prefix = resolve('.data', 'mysql-package');
  mkdirSync(prefix, { recursive: true });
  execFileSync('npm', [
    'install',
    '--prefix',
    prefix,
    '--ignore-scripts',
    '--legacy-peer-deps',
    '--prefer-offline',
    '--loglevel=error',
    'typeorm@0.3.20',
    'mysql@2.18.1',
  ]);
  await expectSuiteToPass(
    ['connections/waits', 'faults/stopping', '--testNamePattern', 'a wait (?!in a queue)'],
    {
      TEST_SUITE: 'features,faults',
      TYPEORM_FOLDER: `${prefix}/node_modules/typeorm`,
      TEST_TYPES: 'mariadb',
    },
    undefined,
    5,
  );
});
