import type { Syntax } from '../../storage/dialect.js';
import { doubleQuoted, singleQuoted, UNFIT_FOR_SCRIPTS } from '../../storage/sql/statements.js';

function literal(text: string): string {
  if (!text.includes('\\') && !UNFIT_FOR_SCRIPTS.test(text)) return singleQuoted(text);
  // The E form means the same whatever standard_conforming_strings is.
  const escaped = text.replace(
    /[\\$\r\n]/g,
    (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return `E${singleQuoted(escaped)}`;
}

export const syntax: Syntax = {
  quote: doubleQuoted,
  literal,
  parameter: (position) => `$${position}`,
  fold: (identifier) => identifier.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  // Longer names are cut to 63 bytes, which only hurts where that leaves the table's own.
  fitsBeside: (_, table) => Buffer.byteLength(table) < 63,
  asBytes: (expression) => `(${expression})::text COLLATE "C"`,
  keyAsHex: (columns) =>
    `ENCODE(CONVERT_TO(CAST(ROW(${columns.join(', ')}) AS text), 'UTF8'), 'hex')`,
  asText: (expression) => `(${expression})::text`,
  asInteger: (expression) => `(${expression})::bigint`,
  isDigits: (expression) => `${expression} ~ '^[0-9]+$'`,
  characterLength: 'CHAR_LENGTH',
  substring: 'SUBSTR',
  greatest: (...expressions) => `GREATEST(${expressions.join(', ')})`,
  divide: (dividend, divisor) => `(${dividend}) / ${divisor}`,
  fromNothing: '',
  createTable: (table, columns) => `CREATE TABLE IF NOT EXISTS ${table} (${columns})`,
  overridingIdentity: ' OVERRIDING SYSTEM VALUE',
  // IF NOT EXISTS would need the right to create schemas even where this one exists.
  createSchema: (schema) =>
    schema === undefined
      ? []
      : [
          `DO ${literal(`BEGIN IF to_regnamespace(${literal(doubleQuoted(schema))}) IS NULL THEN CREATE SCHEMA ${doubleQuoted(schema)}; END IF; END`)}`,
        ],
  unlessPresent: () => 'ON CONFLICT DO NOTHING',
  orReplace: (key, column) => `ON CONFLICT (${key}) DO UPDATE SET ${column} = EXCLUDED.${column}`,
  orRaise: (key, column, table) =>
    `ON CONFLICT (${key}) DO UPDATE SET ${column} = GREATEST(${table}.${column}, EXCLUDED.${column})`,
  nowMillis: 'floor(extract(epoch FROM statement_timestamp()) * 1000)::bigint',
  firstRows: (count, skipped) => ` LIMIT ${count}${skipped ? ` OFFSET ${skipped}` : ''}`,
  // Unlike FOR UPDATE, it lets others add rows that refer to this one.
  forUpdate: ' FOR NO KEY UPDATE',
  // OFFSET keeps the planner from applying the filter before the locks.
  lockInOrder: (list, from, keys, filter) =>
    `SELECT * FROM (SELECT ${list}, (${filter}) AS idgen_wanted FROM ${from} ORDER BY ${keys.join(', ')} OFFSET 0 FOR NO KEY UPDATE) idgen_locked WHERE idgen_wanted`,
  typeProbe: 'SELECT 1 AS as_int, 1::bigint AS as_bigint, 1::numeric AS as_decimal',
  joinsReads: true,
  types: {},
};

/** Makes the current transaction's commit wait for the WAL flush, even if `synchronous_commit` is off. */
export const FLUSH_ON_COMMIT =
  "CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END";
