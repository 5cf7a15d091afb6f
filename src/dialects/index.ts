import type { DataSource } from 'typeorm';
import type { CounterLocation, CounterStore } from './counter-store.js';
import type { Dialect } from './dialect.js';
import { mariadb } from './mariadb/dialect.js';
import { mysql } from './mysql/dialect.js';
import { postgres } from './postgres/dialect.js';
import type { Database } from './shared/database.js';
import { RowStore } from './shared/row-store.js';
import { sqlite } from './sqlite/dialect.js';

const DIALECTS: Record<string, Dialect> = {
  postgres,
  mariadb,
  mysql,
  'better-sqlite3': sqlite,
  sqljs: sqlite,
  sqlite,
};

export const SUPPORTED_DRIVERS: readonly string[] = Object.keys(DIALECTS);

export function dialectOf(dataSource: DataSource): Dialect | undefined {
  return DIALECTS[dataSource.options.type];
}

/** Where there are no sequences, a one-row table of the same name stands in, as in Hibernate. */
export function counterStore(
  database: Database,
  location: CounterLocation,
  increment?: bigint,
): CounterStore {
  if (!('sequence' in location)) return new RowStore(database, location, increment ?? 1n);
  return (
    database.dialect.sequence?.(location.sequence, increment) ??
    new RowStore(database, { table: location.sequence, valueColumn: 'next_val' }, increment ?? 1n)
  );
}
