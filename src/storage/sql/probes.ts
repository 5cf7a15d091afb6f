import type { DataSource, EntityManager } from 'typeorm';
import type { Syntax } from '../dialect.js';

/** The `typeof` that each kind of number column has on reload. */
export type NumberTypes = Record<'int' | 'bigint' | 'decimal', string>;

/** Asks the driver, because options such as `parseInt8` and custom type parsers decide. */
export async function probeNumberTypes(
  dataSource: DataSource,
  syntax: Syntax | undefined,
): Promise<NumberTypes> {
  if (!syntax) return { int: 'number', bigint: 'string', decimal: 'string' };
  const [row] = await dataSource.query<Record<string, unknown>[]>(syntax.typeProbe);
  return {
    int: typeof row?.as_int,
    bigint: typeof row?.as_bigint,
    decimal: typeof row?.as_decimal,
  };
}

export async function databaseTime(manager: EntityManager, syntax: Syntax): Promise<Date> {
  const [row] = await manager.query<{ millis: unknown }[]>(`SELECT ${syntax.nowMillis} AS millis`);
  return new Date(Number(row?.millis));
}
