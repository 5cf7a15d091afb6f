// Any other suite is the one folder of its name.
const FOLDERS = {
  main: ['contract', 'cost', 'application', 'unit'],
  features: [
    'adoption',
    'bulk',
    'connections',
    'lifecycle',
    'numbering',
    'schemas',
    'tenants',
    'writes',
  ],
};
const suites = (process.env.TEST_SUITE ?? 'main').split(',');

// Some suites run others again, on another TypeORM.
const typeOrm = process.env.TYPEORM_FOLDER;

export default {
  testMatch: suites
    .flatMap((suite) => FOLDERS[suite] ?? suite)
    .map((folder) => `<rootDir>/test/${folder}/*.test.ts`),
  roots: ['<rootDir>/src', '<rootDir>/test'],
  testTimeout: suites.some((suite) => suite in FOLDERS) ? 120_000 : 900_000,
  setupFilesAfterEnv: ['<rootDir>/test/support/after-each.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }] },
  moduleNameMapper: {
    ...(typeOrm && { '^typeorm$': `${typeOrm}/index.mjs`, '^typeorm/(.*)$': `${typeOrm}/$1` }),
    '^nestjs-idgen$': '<rootDir>/src/index.ts',
    '^nestjs-idgen/(.*)$': '<rootDir>/src/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
  },
};
