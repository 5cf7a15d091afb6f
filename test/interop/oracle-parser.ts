// Oracle's own grammar, from SQLcl. It judges syntax alone: no names, types or privileges.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LineProcess } from '../../scripts/lib/line-process.js';
import { requireFromCondaForge } from '../../scripts/lib/programs.js';
import { afterTest } from '../support/cleanup.js';

/** Makes the stand-in record what it is sent, in this process and in those that it starts. Gives the reader. */
export function recordOracleStatements() {
  const folder = mkdtempSync(join(tmpdir(), 'idgen-test-'));
  const file = (process.env.ORACLE_STATEMENTS = join(folder, 'statements'));
  afterAll(() => rmSync(folder, { recursive: true }));
  return (): string[] =>
    readFileSync(file, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
}

/** Statements of one shape differ only in quoted names, in values, and in how often a part repeats. */
function shapeOf(sql: string) {
  let shape = sql.replace(/'(?:[^']|'')*'|"[^"]+"|(?<![\w$])\d+/g, (word) =>
    /\d/.test(word[0]) ? '0' : word[0],
  );
  for (let before = ''; before !== shape;)
    shape = (before = shape).replace(/((?:, | OR | UNION ALL ).{1,200}?)\1+/g, '$1');
  return shape;
}

/** The shortest statement of each shape. */
export function oneOfEachShape(statements: string[]) {
  const longestFirst = [...new Set(statements)].sort((left, right) => right.length - left.length);
  return [...new Map(longestFirst.map((sql) => [shapeOf(sql), sql])).values()];
}

/** The statements that the parser refuses, each after the line and column where it stops. */
export async function refusedByOracle(statements: string[]) {
  const bin = requireFromCondaForge('sqlcl');
  const parser = new LineProcess(join(bin, 'java'), [
    '-XX:+UseSerialGC',
    '-cp',
    join(bin, '../opt/sqlcl/lib/*'),
    'test/java/oracle/Parser.java',
  ]);
  afterTest(() => parser.kill());
  const refused: string[] = [];
  for (const sql of statements) {
    const place = await parser.send(
      Buffer.from(sql.endsWith(';') ? sql : `${sql};`).toString('base64'),
    );
    if (place) refused.push(`${place} ${sql}`);
  }
  return refused;
}
