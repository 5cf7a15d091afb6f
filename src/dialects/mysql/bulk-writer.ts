import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { BulkWriter, ColumnMetadata } from '../../storage/dialect.js';
import { valuesWriter } from '../../storage/rows/values-writer.js';
import { select, tableOf } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

export async function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
): Promise<BulkWriter> {
  const [server] = await select<{ packet: unknown; mode: string }>(
    runner,
    'SELECT @@max_allowed_packet AS packet, @@sql_mode AS mode',
  );
  const writer = valuesWriter(syntax, runner, table, columns, {
    maxParameters: 60_000,
    maxBytes: Math.min(Number(server?.packet) / 2, 8 * 1024 * 1024),
    defaultOf: () => 'DEFAULT',
  });
  if (server?.mode.includes('STRICT_')) return writer;

  // Outside strict mode, NULL in a NOT NULL column is an error only in a statement of one row.
  const { schema = null, name } = tableOf(table);
  const required = await select<{ name: string }>(
    runner,
    "SELECT LOWER(COLUMN_NAME) AS name FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND IS_NULLABLE = 'NO'",
    [schema, name],
  );
  const isRequired = columns.map(({ databaseName }) =>
    required.some((column) => column.name === databaseName.toLowerCase()),
  );
  return {
    ...writer,
    prepare(cells): () => Promise<unknown> {
      if (!cells.some((column, index) => isRequired[index] && column.includes(null)))
        return writer.prepare(cells);
      return async () => {
        for (const row of cells[0]!.keys())
          await writer.prepare(cells.map((column) => [column[row]]))();
      };
    },
  };
}
