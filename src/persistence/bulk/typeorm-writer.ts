import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Row } from '../entity-values.js';

const MAX_PARAMETERS = 30_000;
const MAX_ROWS = 500;

/** Without RETURNING, TypeORM only guesses the keys of several rows, so `save` sends one too. */
export function rowsPerStatement({ connection, columns }: EntityMetadata): number {
  if (!connection.driver.isReturningSqlSupported('insert')) return 1;
  return Math.max(1, Math.min(MAX_ROWS, Math.floor(MAX_PARAMETERS / columns.length)));
}

/** Inserts rows of one entity as `save` does, and gives their objects what the database made. */
export async function insertAndReadBack(
  runner: QueryRunner,
  rows: readonly Row[],
  values: ObjectLiteral[],
): Promise<void> {
  const { metadata } = rows[0]!;
  const { generatedMaps } = await runner.manager
    .createQueryBuilder()
    .insert()
    .into(metadata.target)
    .values(values)
    .callListeners(false)
    .execute();
  rows.forEach(({ entity }, index) => {
    for (const column of metadata.columns) {
      const value: unknown = column.isVirtual
        ? undefined
        : column.getEntityValue(generatedMaps[index] ?? {});
      if (value != null)
        column.setEntityValue(entity, runner.connection.driver.prepareHydratedValue(value, column));
    }
  });
}
