import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import ts from 'typescript-eslint';
import { noCycle } from './scripts/no-cycle.js';

// A folder may import only from those after it.
const LAYERS = [
  'cli',
  'nest',
  'service',
  'features',
  'typeorm',
  'writing',
  'schema',
  'planning',
  'generators',
  'declarations',
  'columns',
  'allocation',
  'dialects',
  'storage',
  'common',
];

const ASKS_FOR_DRIVER = [
  "MemberExpression[property.name='type'][object.property.name='options']",
  "VariableDeclarator[init.property.name='options'] > ObjectPattern > Property[key.name='type']",
  'Literal[value=/^(postgres|mysql|mariadb|sqlite|sqljs|better-sqlite3|mssql|oracle)$/]',
  'Literal[regex.pattern=/postgres|mysql|mariadb|sqlite|sqljs|mssql|oracle/]',
  'ImportDeclaration[source.value=/dialects.\\w+.[\\w-]+\\.js$/]:not([source.value=/index\\.js$/])',
].map((selector) => ({ selector, message: 'Only src/dialects asks which driver it is on.' }));

const FEATURES = ['adoption', 'bulk', 'numbering', 'tenants'];

export default ts.config(
  { ignores: ['dist', 'build', '.data', '**/target'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['test/**'],
    languageOptions: { globals: globals.jest },
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**/*.ts'],
    languageOptions: { parserOptions: { project: 'tsconfig.build.json' } },
    plugins: { 'import-x': importX, local: { rules: { 'no-cycle': noCycle } } },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/no-unsafe-assignment': 'error',
      'local/no-cycle': 'error',
      'import-x/no-restricted-paths': [
        'error',
        {
          zones: [
            ...LAYERS.slice(1).map((layer, index) => ({
              target: `src/${layer}`,
              from: LAYERS.slice(0, index + 1).map((above) => `src/${above}`),
              message: `Imports point one way: ${LAYERS.join(' > ')}.`,
            })),
            ...FEATURES.map((feature) => ({
              target: `src/features/${feature}`,
              from: 'src/features',
              except: [feature],
              message: 'A feature builds on the core alone.',
            })),
          ],
        },
      ],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/dialects/**'],
    rules: { 'no-restricted-syntax': ['error', ...ASKS_FOR_DRIVER] },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/nest/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ group: ['@nestjs/*'], message: 'Only src/nest imports Nest.' }] },
      ],
    },
  },
);
