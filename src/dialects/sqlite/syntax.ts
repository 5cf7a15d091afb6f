import type { Syntax } from '../../storage/dialect.js';
import { doubleQuoted, joinedLiteral, singleQuoted } from '../../storage/sql/statements.js';

export const syntax: Syntax = {
  quote: doubleQuoted,
  literal: (text) => joinedLiteral(text, singleQuoted, 'char', '||'),
  parameter: () => '?',
  fold: (identifier) => identifier,
  fitsBeside: () => true,
  asBytes: (expression) => `HEX(${expression})`,
  keyAsHex: (columns) => columns.map((column) => `HEX(${column})`).join(" || '00' || "),
  asText: (expression) => `CAST(${expression} AS TEXT)`,
  asInteger: (expression) => `CAST(${expression} AS INTEGER)`,
  isDigits: (expression) => `${expression} <> '' AND ${expression} NOT GLOB '*[^0-9]*'`,
  readColumn: (column) =>
    column.type === 'jsonb'
      ? `json(${doubleQuoted(column.databaseName)})`
      : doubleQuoted(column.databaseName),
  characterLength: 'LENGTH',
  substring: 'SUBSTR',
  greatest: (...expressions) => `MAX(${expressions.join(', ')})`,
  divide: (dividend, divisor) => `(${dividend}) / ${divisor}`,
  fromNothing: '',
  createTable: (table, columns) => `CREATE TABLE IF NOT EXISTS ${table} (${columns})`,
  createSchema: () => [],
  unlessPresent: () => 'ON CONFLICT DO NOTHING',
  orReplace: (key, column) => `ON CONFLICT (${key}) DO UPDATE SET ${column} = excluded.${column}`,
  orRaise: (key, column) =>
    `ON CONFLICT (${key}) DO UPDATE SET ${column} = MAX(${column}, excluded.${column})`,
  nowMillis: "CAST(ROUND((julianday('now') - 2440587.5) * 86400000) AS INTEGER)",
  firstRows: (count, skipped) => ` LIMIT ${count}${skipped ? ` OFFSET ${skipped}` : ''}`,
  forUpdate: '',
  typeProbe: 'SELECT 1 AS as_int, 1 AS as_bigint, 1 AS as_decimal',
  types: { dynamic: true },
};
