import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { attachIdGen, type AttachOptions } from 'nestjs-idgen/standalone';
import { DataSource } from 'typeorm';
import { afterTest } from './cleanup.js';

const { POSTGRES_URL, MARIADB_URL, MYSQL_URL, SQLITE_DRIVER = 'better-sqlite3' } = process.env;
/** Limits a run to some of TypeORM's types, such as `postgres,sqljs`. */
const ONLY = process.env.TEST_TYPES?.split(',');

export function temporaryFolder(parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, 'idgen-test-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** One empty database. Each `open` is another instance of an application on it. */
export class Place {
  constructor(readonly options: any) {}

  async connect(entities: any[] = [], options: any = {}) {
    const ds = await new DataSource({
      ...this.options,
      entities,
      synchronize: entities.length > 0,
      ...options,
    }).initialize();
    afterTest(() => ds.isInitialized && ds.destroy());
    return ds;
  }

  async open(entities: any[], options: AttachOptions = {}, dataSourceOptions: any = {}) {
    const ds = await this.connect(entities, { synchronize: true, ...dataSourceOptions });
    const warnings: string[] = [];
    const ids = await attachIdGen(ds, {
      logger: { log() {}, warn: (message) => warnings.push(message) },
      ...options,
    });
    afterTest(() => ids.close());
    const close = async () => {
      await ids.close();
      await ds.destroy();
    };
    return { ds, ids, warnings, close, manager: ds.manager, place: this };
  }

  /** Runs statements on a connection of their own. Write identifiers in double quotes. */
  async sql(...statements: string[]) {
    const ds = await this.connect();
    let result;
    for (const text of statements)
      result = await ds.query(
        /mysql|mariadb/.test(this.options.type) ? text.replaceAll('"', '`') : text,
      );
    await ds.destroy();
    return result;
  }
}

export class Database {
  readonly isServer: boolean;
  readonly hasSequences: boolean;

  constructor(
    readonly type: string,
    readonly url?: string,
  ) {
    this.isServer = ['postgres', 'mariadb', 'mysql'].includes(type);
    this.hasSequences = ['postgres', 'mariadb'].includes(type);
  }

  get isAvailable() {
    if (this.type === 'better-sqlite3')
      return existsSync('node_modules/better-sqlite3/build/Release/better_sqlite3.node');
    return !this.isServer || !!this.url;
  }

  async fresh() {
    const { type } = this;
    if (!this.isServer) {
      const file = join(temporaryFolder(), 'test.db');
      return new Place(
        type === 'sqljs'
          ? { type, location: file, autoSave: true }
          : { type, database: file, prepareDatabase: (db) => db.pragma('synchronous = OFF') },
      );
    }
    const name = `idgen_${randomBytes(6).toString('hex')}`;
    const server = new Place({ type, url: this.url });
    await server.sql(`CREATE DATABASE ${name}`);
    const disconnect = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${name}'`;
    afterTest(() =>
      server.sql(...(type === 'postgres' ? [disconnect] : []), `DROP DATABASE ${name}`),
    );
    return new Place({
      type,
      url: Object.assign(new URL(this.url), { pathname: `/${name}` }).href,
    });
  }

  async open(...args: Parameters<Place['open']>) {
    return (await this.fresh()).open(...args);
  }
}

export const postgres = new Database('postgres', POSTGRES_URL);
export const mariadb = new Database('mariadb', MARIADB_URL);
export const mysql = new Database('mysql', MYSQL_URL ?? MARIADB_URL);
export const sqlite = new Database(SQLITE_DRIVER);
export const SERVERS = [postgres, mariadb, mysql];
export const ALL = [...SERVERS, sqlite, new Database('sqljs')];

/** Defines the same tests for each database. Those of an absent one show as skipped. */
export function on(
  databases: Database | Database[],
  title: string,
  define: (db: Database) => void,
) {
  for (const db of [databases].flat().filter(({ type }) => ONLY?.includes(type) ?? true))
    (db.isAvailable ? describe : describe.skip)(`${title} on ${db.type}`, () => define(db));
}

/** The same database for a new role, which has only what `grants` give to `$role`. */
export async function asRole(place: Place, ...grants: string[]) {
  const url = new URL(place.options.url);
  const name = `role_${randomBytes(6).toString('hex')}`;
  const isPostgres = place.options.type === 'postgres';
  const role = isPostgres ? name : `${name}@'%'`;
  await place.sql(
    `CREATE USER ${role} ${isPostgres ? 'PASSWORD' : 'IDENTIFIED BY'} '${url.password}'`,
    ...grants.map((grant) => grant.replaceAll('$role', role)),
  );
  afterTest(() => place.sql(...(isPostgres ? [`DROP OWNED BY ${role}`] : []), `DROP USER ${role}`));
  const restricted = new Place({
    ...place.options,
    url: Object.assign(url, { username: name }).href,
  });
  return (entities: any[], options: AttachOptions = {}) =>
    restricted.open(entities, options, { synchronize: false });
}

/** A database whose schema was written by hand, and a function that starts an instance on it. */
export async function byHand(db: Database, ...statements: string[]) {
  const place = await db.fresh();
  await place.sql(...statements);
  const open = (entities: any[], options: AttachOptions = {}, dataSourceOptions = {}) =>
    place.open(
      entities,
      { schema: 'create', ...options },
      { synchronize: false, ...dataSourceOptions },
    );
  return { place, open };
}
