import 'reflect-metadata';
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { attachIdGen, type IdGenOptions } from 'nestjs-idgen/standalone';
import pg from 'pg';
import { DataSource, EntitySchema, type ObjectLiteral } from 'typeorm';
import { asWords, classpathOf, jdbcSettings } from '#scripts/java.js';
import { LineProcess } from '#scripts/line-process.js';
import { timed } from './measure.js';

export interface Database {
  type: 'postgres' | 'mariadb' | 'mysql';
  url: string;
  extra?: object;
}
export type Entity = EntitySchema<ObjectLiteral>;
export type App = Awaited<ReturnType<typeof open>>;

const closers: (() => unknown)[] = [];
export const atEnd = (close: () => unknown) => closers.push(close);

export async function closeAll() {
  while (closers.length > 0) await closers.pop()!();
}

export async function freshDatabase(type: Database['type'] = 'postgres'): Promise<Database> {
  const url = process.env[`${type.toUpperCase()}_URL`]!;
  const extra = type === 'mysql' ? { allowPublicKeyRetrieval: true } : undefined;
  const name = `bench_${randomBytes(4).toString('hex')}`;
  const server = await new DataSource({ type, url, extra }).initialize();
  await server.query(`CREATE DATABASE ${name}`);
  await server.destroy();
  return { type, extra, url: Object.assign(new URL(url), { pathname: name }).href };
}

export function isAbsent(type: Database['type']) {
  if (!process.env[`${type.toUpperCase()}_URL`])
    console.log(`\n${type} is not run, since it is not installed.`);
  return !process.env[`${type.toUpperCase()}_URL`];
}

/** Without `options`, the module is absent. */
export async function open(database: Database, entities: Entity[], options?: IdGenOptions) {
  const source = await new DataSource({ ...database, entities, synchronize: true }).initialize();
  atEnd(() => source.destroy());
  const ids =
    options &&
    (await attachIdGen(source, { logger: { log() {}, warn: console.warn }, ...options }));
  atEnd(() => ids?.close());
  return { source, ids: ids!, manager: source.manager };
}

export async function rawClient({ url }: Database) {
  const client = new pg.Client(url);
  await client.connect();
  atEnd(() => client.end());
  return client;
}

/** Hibernate 7 with JDBC batching, or nothing where there is no Maven. */
export async function hibernate(database: Database) {
  if (spawnSync('mvn', ['--version']).error) return undefined;
  const java = new LineProcess('java', ['-cp', classpathOf('hibernate-7'), 'idgen.bench.Bench']);
  atEnd(() => java.kill());
  const settings = {
    ...jdbcSettings({
      ...database,
      query: database.type === 'postgres' ? '?reWriteBatchedInserts=true' : '',
    }),
    'hibernate.hbm2ddl.auto': 'create-only',
    'hibernate.jdbc.batch_size': 1000,
    'hibernate.order_inserts': true,
  };
  await java.send('open', 'bench', ...asWords(settings));
  return java;
}

export const SEQUENCE = { strategy: 'sequence' } as const;
export const key = (generated?: true) => ({ type: 'int', primary: true, generated }) as const;

/** Five columns. With `generated`, the key is auto-increment. */
export const rowEntity = (name: string, generated?: true, more = {}) =>
  new EntitySchema<ObjectLiteral>({
    name,
    columns: {
      id: key(generated),
      name: { type: 'varchar' },
      amount: { type: 'int' },
      active: { type: 'boolean' },
      at: { type: Date },
      ...more,
    },
  });

export const makeRow = (index: number): ObjectLiteral => ({
  id: undefined,
  name: `row ${index}`,
  amount: 3,
  active: true,
  at: new Date(1.7e12 + index * 1000),
});

export const makeRows = (count: number) =>
  Array.from({ length: count }, (_, index) => makeRow(index));

export function familyEntities(prefix: string, generated?: true) {
  const [parent, child] = [`${prefix}parent`, `${prefix}child`];
  return [
    new EntitySchema<ObjectLiteral>({
      name: parent,
      columns: { id: key(generated), name: { type: 'varchar' } },
      relations: {
        children: { type: 'one-to-many', target: child, inverseSide: 'parent', cascade: true },
      },
    }),
    new EntitySchema<ObjectLiteral>({
      name: child,
      columns: { id: key(generated), name: { type: 'varchar' }, amount: { type: 'int' } },
      relations: { parent: { type: 'many-to-one', target: parent, inverseSide: 'children' } },
    }),
  ];
}

export const makeFamilies = (count = 2000): ObjectLiteral[] =>
  Array.from({ length: count }, (_, index) => ({
    name: `parent ${index}`,
    children: [1, 2, 3, 4, 5].map((amount) => ({ name: `child ${amount}`, amount })),
  }));

export async function checkFamilies(source: DataSource, prefix = '', count = 2000) {
  await source.query(`DELETE FROM ${prefix}child WHERE "parentId" IS NULL`);
  await checkAndClear(source, `${prefix}child`, 5 * count, `${prefix}parent`);
}

/** Times `write` on fresh rows, then checks what it stored. */
export const measuring =
  (make: () => ObjectLiteral[], check: () => Promise<void>) =>
  (write: (rows: ObjectLiteral[]) => Promise<unknown>) =>
  async () => {
    const rows = make();
    globalThis.gc!();
    const ms = await timed(() => write(rows));
    await check();
    return ms;
  };

/** Checks that a table holds `count` rows whose amounts average 3, then empties it. */
export async function checkAndClear(
  source: DataSource,
  table: string,
  count: number,
  ...alsoClear: string[]
) {
  const [row] = await source.query(
    `SELECT COUNT(DISTINCT id) AS stored_rows, SUM(amount) AS amounts FROM ${table}`,
  );
  assert.deepEqual([Number(row.stored_rows), Number(row.amounts)], [count, 3 * count]);
  await source.query(`TRUNCATE ${[table, ...alsoClear].join(', ')}`);
}
