/* eslint-disable no-restricted-syntax -- What only this command needs stays out of the dialects, which applications load. */
import { existsSync } from 'node:fs';
import type { DataSource, DataSourceOptions } from 'typeorm';
import { invalidArgument } from '../../common/errors.js';
import { driverOf } from '../../dialects/index.js';

export type Family = 'PostgreSQL' | 'MySQL' | 'SQLite';

export function familyOf(dataSource: DataSource): Family {
  const driver = driverOf(dataSource);
  if (driver === 'postgres') return 'PostgreSQL';
  if (driver === 'mysql' || driver === 'mariadb') return 'MySQL';
  if (/sqlite|sqljs/.test(driver)) return 'SQLite';
  throw invalidArgument(`inspect reads PostgreSQL, MariaDB, MySQL and SQLite, and not ${driver}.`);
}

/** Options under which opening loads no entity, and neither creates nor changes a file. */
export function inspectingOptions(dataSource: DataSource): object {
  const common = { entities: [], cache: false };
  if (familyOf(dataSource) !== 'SQLite') return common;
  const { database } = dataSource.options;
  if (typeof database !== 'string' || database === ':memory:')
    return { ...common, autoSave: false };
  if (!existsSync(database))
    throw invalidArgument(`There is no file ${database}. Name an SQLite database that exists.`);
  return { ...common, readonly: true, fileMustExist: true, enableWAL: false };
}

/** No message repeats the URL, which may hold a password. */
export function optionsOfUrl(given: string): DataSourceOptions {
  const text = given.replace(/^jdbc:/, '');
  const file = /^sqlite:(?:\/\/)?([^]+)$/.exec(text)?.[1];
  if (file) return { type: 'better-sqlite3', database: file };

  const url = URL.canParse(text) ? new URL(text) : undefined;
  const type = /^(postgres|mysql|mariadb)(ql)?:$/.exec(url?.protocol ?? '')?.[1];
  // An @ after the host means that an unescaped password was split, and its start parsed as the port.
  if (!url?.hostname || !type || (url.pathname + url.search.split('=')[0] + url.hash).includes('@'))
    throw invalidArgument(
      'The URL is not understood. Write postgres://user@host/database, the same with mysql:// or mariadb://, or sqlite:<file>. Put the password in PGPASSWORD or MYSQL_PWD.',
    );
  const { searchParams: parameters } = url;
  // The driver reads PGPASSWORD, and the parameters user, password and sslmode.
  if (type === 'postgres')
    return { type, url: url.href, schema: parameters.get('currentSchema') ?? undefined };
  const wantsTls = [...parameters].some(
    ([name, value]) =>
      /^(ssl|useSSL|requireSSL|ssl-?mode)$/i.test(name) &&
      !/^(false|0|disable|prefer)/i.test(value),
  );
  return {
    type: type as 'mysql' | 'mariadb',
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || 3306),
    username: parameters.get('user') ?? decodeURIComponent(url.username),
    password:
      parameters.get('password') ?? (decodeURIComponent(url.password) || process.env.MYSQL_PWD),
    database: decodeURIComponent(url.pathname.slice(1)) || undefined,
    ssl: wantsTls ? {} : undefined,
  };
}
