import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { expectSuiteToPass } from '../support/suites.js';

// A file with no test for a database fails by itself.
const CONTRACT = ['test/contract', '--testPathIgnorePatterns', 'typeorm-internals'];
const WRITE_PATHS = [
  'write-paths',
  'typeorm-internals',
  'like-typeorm',
  'new-objects',
  'drafts',
  'fast-writes',
  '--testNamePattern',
  '^(?!.*40,000)',
];

test.each(['mariadb', 'postgres=12', 'postgres=18', 'mysql=8.4', 'mysql=9'])(
  'the contract suite passes on %s',
  (server) => expectSuiteToPass(CONTRACT, { TEST_TYPES: server.split('=')[0] }, server),
);

// The highest 1.x is the one that every other suite runs on, and test/package has the highest 0.3.
test.each(['0.3.20', '1.0.0'])('the write paths work on TypeORM %s', async (version) => {
  const prefix = resolve('.data', `typeorm-${version}`);
  mkdirSync(prefix, { recursive: true });
  execFileSync('npm', [
    'install',
    '--prefix',
    prefix,
    '--ignore-scripts',
    '--legacy-peer-deps',
    '--loglevel=error',
    `typeorm@${version}`,
  ]);
  await expectSuiteToPass(WRITE_PATHS, {
    TYPEORM_FOLDER: `${prefix}/node_modules/typeorm`,
    TEST_TYPES: 'postgres,mysql,sqljs',
  });
});
