const suite = process.env.TEST_SUITE ?? 'main';

// Some suites run others again, on another TypeORM.
const typeOrm = process.env.TYPEORM_FOLDER;

export default {
  testMatch: [
    suite === 'main'
      ? '<rootDir>/test/{contract,cost,application,unit}/*.test.ts'
      : `<rootDir>/test/${suite}/*.test.ts`,
  ],
  roots: ['<rootDir>/src', '<rootDir>/test'],
  testTimeout: /main|lived/.test(suite) ? 120_000 : 900_000,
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
