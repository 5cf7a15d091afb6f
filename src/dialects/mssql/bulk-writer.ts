import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { BulkWriter, ColumnMetadata } from '../../storage/dialect.js';
import { valuesWriter } from '../../storage/rows/values-writer.js';
import { syntax } from './syntax.js';

export const insertsThroughTypeOrm = true;

/** Only for the keys in junction tables. */
export function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
): Promise<BulkWriter> {
  return Promise.resolve(
    valuesWriter(syntax, runner, table, columns, {
      maxParameters: 2000,
      maxBytes: 1024 * 1024,
      defaultOf: () => 'DEFAULT',
    }),
  );
}
