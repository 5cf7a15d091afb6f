import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { BulkWriter, ColumnMetadata } from '../../storage/dialect.js';
import { valuesWriter } from '../../storage/rows/values-writer.js';
import { select } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

export async function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
): Promise<BulkWriter> {
  const [row] = await select<{ packet: unknown }>(runner, 'SELECT @@max_allowed_packet AS packet');
  return valuesWriter(syntax, runner, table, columns, {
    maxParameters: 60_000,
    maxBytes: Math.min(Number(row?.packet) / 2, 8 * 1024 * 1024),
    defaultOf: () => 'DEFAULT',
  });
}
