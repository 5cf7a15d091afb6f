import type { Syntax } from '../../storage/dialect.js';
import { singleQuoted, UNFIT_FOR_SCRIPTS } from '../../storage/sql/statements.js';

function quote(identifier: string): string {
  return `\`${identifier.replaceAll('`', '``')}\``;
}

export const syntax: Syntax = {
  quote,
  // Hexadecimal means the same whatever sql_mode says about backslashes.
  literal: (text) =>
    /[\\?]/.test(text) || UNFIT_FOR_SCRIPTS.test(text)
      ? `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`
      : singleQuoted(text),
  parameter: () => '?',
  fold: (identifier) => identifier,
  fitsBeside: (name) => [...name].length <= 64,
  asBytes: (expression) => `HEX(CAST(${expression} AS BINARY))`,
  // Hashed, so that a long list of keys fits into one packet.
  keyAsHex: (columns) =>
    `LEFT(SHA2(CONCAT_WS(',', ${columns.map((column) => `HEX(CAST(${column} AS BINARY))`).join(', ')}), 256), 12)`,
  asText: (expression) => `CAST(${expression} AS CHAR)`,
  asInteger: (expression) => `CAST(${expression} AS DECIMAL(38))`,
  isDigits: (expression) => `${expression} REGEXP '^[0-9]+$'`,
  characterLength: 'CHAR_LENGTH',
  substring: 'SUBSTR',
  greatest: (...expressions) => `GREATEST(${expressions.join(', ')})`,
  divide: (dividend, divisor) => `(${dividend}) DIV ${divisor}`,
  fromNothing: ' FROM DUAL',
  createTable: (table, columns) => `CREATE TABLE IF NOT EXISTS ${table} (${columns}) ENGINE=InnoDB`,
  onlyRowKey: 'only_row tinyint NOT NULL DEFAULT 1 PRIMARY KEY',
  // A schema is a whole database here, which is the operator's to create.
  createSchema: () => [],
  unlessPresent: (key) => `ON DUPLICATE KEY UPDATE ${quote(key)} = VALUES(${quote(key)})`,
  orReplace: (_, column) => `ON DUPLICATE KEY UPDATE ${column} = VALUES(${column})`,
  orRaise: (_, column) =>
    `ON DUPLICATE KEY UPDATE ${column} = GREATEST(${column}, VALUES(${column}))`,
  // UNIX_TIMESTAMP(NOW()) is ambiguous in the hour that ends summer time.
  nowMillis: "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)",
  firstRows: (count, skipped) => ` LIMIT ${count}${skipped ? ` OFFSET ${skipped}` : ''}`,
  byPrimaryKey: ' FORCE INDEX (PRIMARY)',
  forUpdate: ' FOR UPDATE',
  forShare: ' LOCK IN SHARE MODE',
  typeProbe: 'SELECT 1e0 AS as_int, 10000000000 AS as_bigint, CAST(1 AS DECIMAL(20)) AS as_decimal',
  joinsReads: true,
  types: {
    hasUnsigned: true,
    trimsChar: true,
    clamps: true,
    decimalPrecision: 10,
    timePrecision: 0,
  },
};
