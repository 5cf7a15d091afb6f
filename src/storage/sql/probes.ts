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
  const [row = {}] = await dataSource.query<object[]>(syntax.typeProbe);
  const [int, bigint, decimal] = Object.values(row).map((value) => typeof value);
  return { int: int!, bigint: bigint!, decimal: decimal! };
}

export async function databaseTime(manager: EntityManager, syntax: Syntax): Promise<Date> {
  const [row] = await manager.query<object[]>(
    `SELECT ${syntax.nowMillis} AS millis${syntax.fromNothing}`,
  );
  return new Date(Number(Object.values(row!)[0]));
}
