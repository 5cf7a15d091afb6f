import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { attachIdGen, type AttachOptions } from 'nestjs-idgen/standalone';
import { DataSource } from 'typeorm';
import { afterTest } from './cleanup.js';
import { columnTypesOf } from './column-types.js';
import { asFixture, createTables, withStandIn } from './h2-drivers.js';

const {
  POSTGRES_URL,
  MARIADB_URL,
  MYSQL_URL,
  MSSQL_URL,
  ORACLE_URL,
  SQLITE_DRIVER = 'better-sqlite3',
} = process.env;
/** Limits a run to some of TypeORM's types, such as `postgres,sqljs`. */
const ONLY = process.env.TEST_TYPES?.split(',');
/** With the class path of the Java side, H2 stands in for SQL Server and Oracle. */
const standIn = process.env.H2_CLASSPATH && (await import('../interop/h2.js'));

export function temporaryFolder(parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, 'idgen-test-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The suites' entities give a `Date` a precision, which SQL Server's `datetime` does not take. */
function preferDatetime2(driver) {
  const normalize = driver.normalizeType.bind(driver);
  driver.normalizeType = (column) => {
    if (column.type === Date && column.precision != null) column.type = 'datetime2';
    return normalize(column);
  };
}

/** Takes SQL whose identifiers are in double quotes. */
export function quotedFor({ options }: DataSource, sql: string) {
  return /mysql|mariadb/.test(options.type) ? sql.replaceAll('"', '`') : sql;
}

/** One empty database. Each `open` is another instance of an application on it. */
export class Place {
  constructor(readonly options: any) {
    // A private MySQL on loopback has no certificate to trust.
    if (options.type === 'mysql') options.extra ??= { allowPublicKeyRetrieval: true };
  }

  async connect(entities: any[] = [], options: any = {}) {
    const ds = new DataSource({
      ...withStandIn(this.options),
      entities,
      synchronize: entities.length > 0,
      ...options,
    });
    if (this.options.isH2) ds.synchronize = (drops) => asFixture(() => createTables(ds, drops));
    if (this.options.type === 'mssql') preferDatetime2(ds.driver);
    await ds.initialize();
    afterTest(() => ds.isInitialized && ds.destroy());
    return ds;
  }

  async open(entities: any[], options: AttachOptions = {}, dataSourceOptions: any = {}) {
    const ds = await this.connect(entities, { synchronize: true, ...dataSourceOptions });
    const warnings: string[] = [];
    const ids = await attachIdGen(ds, {
      logger: {
        log() {},
        warn: (message) => message.includes('is a preview') || warnings.push(message),
      },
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
    for (const text of statements) result = await asFixture(() => ds.query(quotedFor(ds, text)));
    await ds.destroy();
    return result;
  }
}

export class Database {
  readonly isServer: boolean;
  readonly hasSequences: boolean;
  readonly isPreview: boolean;
  /** Whether its driver gives 64-bit numbers back whole. */
  readonly hasBigint: boolean;
  readonly columns: ReturnType<typeof columnTypesOf>;

  constructor(
    readonly type: string,
    readonly url?: string,
  ) {
    this.isServer = !/sqlite|sqljs/.test(type);
    this.hasSequences = this.isServer && type !== 'mysql';
    this.isPreview = /mssql|oracle/.test(type);
    this.hasBigint = this.isServer && type !== 'oracle';
    this.columns = columnTypesOf(type);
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
    if (this.url === 'h2') return new Place(await standIn.optionsOnH2(type));
    const name = `idgen_${randomBytes(6).toString('hex')}`;
    const own = {
      mssql: { options: { trustServerCertificate: true } },
      oracle: { serviceName: new URL(this.url).pathname.slice(1) },
    }[type];
    const server = new Place({ type, url: this.url, ...own });
    if (type === 'oracle') {
      // A database is too large a thing there, so each test gets a user.
      const url = Object.assign(new URL(this.url), { username: name });
      await server.sql(
        `CREATE USER ${name} IDENTIFIED BY "${decodeURIComponent(url.password)}"`,
        `GRANT CONNECT, RESOURCE, CREATE VIEW, UNLIMITED TABLESPACE TO ${name}`,
      );
      afterTest(() => server.sql(`DROP USER ${name} CASCADE`));
      return new Place({ type, url: url.href, ...own });
    }
    await server.sql(`CREATE DATABASE ${name}`);
    const disconnect = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${name}'`;
    afterTest(() =>
      server.sql(...(type === 'postgres' ? [disconnect] : []), `DROP DATABASE ${name}`),
    );
    return new Place({
      type,
      url: Object.assign(new URL(this.url), { pathname: `/${name}` }).href,
      ...own,
    });
  }

  /** Quotes the names in lower case for the previews, where a bare name is folded to capitals or is reserved. */
  ported(sql: string) {
    if (!this.isPreview) return sql;
    return sql.replace(/'[^']*'|"[^"]*"|\b(?!(?:int|varchar|date)\b)([a-z]\w*)/g, (text, name) =>
      name ? `"${name}"` : text,
    );
  }

  async open(...args: Parameters<Place['open']>) {
    return (await this.fresh()).open(...args);
  }
}

export const postgres = new Database('postgres', POSTGRES_URL);
export const mariadb = new Database('mariadb', MARIADB_URL);
export const mysql = new Database('mysql', MYSQL_URL ?? MARIADB_URL);
export const sqlite = new Database(SQLITE_DRIVER);
// No server of these is at hand, so without a URL their tests are not even listed.
const PREVIEWS = [
  new Database('mssql', standIn ? 'h2' : MSSQL_URL),
  new Database('oracle', standIn ? 'h2' : ORACLE_URL),
].filter(({ url }) => url);
export const SERVERS = [postgres, mariadb, mysql, ...PREVIEWS];
export const ALL = [...SERVERS, sqlite, new Database('sqljs')];

const isWanted = ({ type }: Database) => ONLY?.includes(type) ?? true;

/** Defines the same tests for each database. Those of an absent one show as skipped. */
export function on(
  databases: Database | Database[],
  title: string,
  define: (db: Database) => void,
) {
  for (const db of [databases].flat().filter(isWanted))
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
  await place.sql(...statements.map((sql) => db.ported(sql)));
  const open = (entities: any[], options: AttachOptions = {}, dataSourceOptions = {}) =>
    place.open(
      entities,
      { schema: 'create', ...options },
      { synchronize: false, ...dataSourceOptions },
    );
  return { place, open };
}
