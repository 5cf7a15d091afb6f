import 'reflect-metadata';
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { attachIdGen, type IdGenOptions } from 'nestjs-idgen/standalone';
import pg from 'pg';
import { DataSource, EntitySchema, type ObjectLiteral } from 'typeorm';
import { asWords, classpathOf, jdbcSettings } from '#scripts/java.js';
import { LineProcess } from '#scripts/line-process.js';

export interface Database {
  type: 'postgres' | 'mysql';
  url: string;
}
export type Entity = EntitySchema<ObjectLiteral>;
export type App = Awaited<ReturnType<typeof open>>;

const closers: (() => unknown)[] = [];
export const atEnd = (close: () => unknown) => closers.push(close);

export async function closeAll() {
  while (closers.length > 0) await closers.pop()!();
}

export async function freshDatabase(type: Database['type'] = 'postgres'): Promise<Database> {
  const url = process.env[type === 'postgres' ? 'POSTGRES_URL' : 'MARIADB_URL']!;
  const name = `bench_${randomBytes(4).toString('hex')}`;
  const server = await new DataSource({ type, url }).initialize();
  await server.query(`CREATE DATABASE ${name}`);
  await server.destroy();
  return { type, url: Object.assign(new URL(url), { pathname: name }).href };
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
    ...jdbcSettings({ ...database, query: '?reWriteBatchedInserts=true' }),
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
export const rowEntity = (name: string, generated?: true) =>
  new EntitySchema<ObjectLiteral>({
    name,
    columns: {
      id: key(generated),
      name: { type: 'varchar' },
      amount: { type: 'int' },
      active: { type: 'boolean' },
      at: { type: Date },
    },
  });

export const makeRows = (count: number): ObjectLiteral[] =>
  Array.from({ length: count }, (_, index) => ({
    id: undefined,
    name: `row ${index}`,
    amount: 3,
    active: true,
    at: new Date(1.7e12 + index * 1000),
  }));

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
