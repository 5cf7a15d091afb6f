import type { DataSource } from 'typeorm';
import type { Dialect, TypeTraits } from '../storage/dialect.js';
import * as mariadb from './mariadb/dialect.js';
import * as mssql from './mssql/dialect.js';
import * as mysql from './mysql/dialect.js';
import * as oracle from './oracle/dialect.js';
import * as postgres from './postgres/dialect.js';
import * as sqlite from './sqlite/dialect.js';

const DIALECTS: readonly Dialect[] = [postgres, mariadb, mysql, sqlite, mssql, oracle];

export const SUPPORTED_DRIVERS: readonly string[] = DIALECTS.flatMap(({ drivers }) => drivers);

export function driverOf(dataSource: DataSource): string {
  return dataSource.options.type;
}

export function dialectOf(dataSource: DataSource): Dialect | undefined {
  return DIALECTS.find(({ drivers }) => drivers.includes(driverOf(dataSource)));
}

/** Drivers without a dialect, such as Aurora's and Expo's, have their family's column types. */
export function typeTraitsOf(dataSource: DataSource): TypeTraits {
  const family = DIALECTS.find(({ drivers }) =>
    drivers.some((driver) => driverOf(dataSource).includes(driver)),
  );
  return family?.syntax.types ?? {};
}

/** Whether an error of any supported driver says that another transaction was in the way. */
export function isConflict(error: unknown): boolean {
  return error != null && DIALECTS.some((dialect) => dialect.classify(error) === 'conflict');
}
