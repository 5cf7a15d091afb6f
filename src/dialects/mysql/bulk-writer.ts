import type { EntityMetadata, QueryRunner } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { BulkWriter, WriteStyle } from '../../storage/rows/row-writer.js';
import { valuesWriter } from '../../storage/rows/values-writer.js';
import { selectQuietly, tableOf } from '../../storage/sql/statements.js';
import { syntax } from './syntax.js';

export async function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
  style?: WriteStyle,
): Promise<BulkWriter> {
  const [server] = await selectQuietly<{ packet: unknown; mode: string }>(
    runner,
    'SELECT @@max_allowed_packet AS packet, @@sql_mode AS mode',
  );
  const byValues = valuesWriter(syntax, runner, table, columns, {
    ...style,
    // The driver writes the values into the text.
    maxParameters: Number.MAX_SAFE_INTEGER,
    maxBytes: Math.min(Number(server?.packet ?? 2 ** 20) * 0.9, 2 ** 28),
    defaultOf: () => 'DEFAULT',
  });
  const writer = { ...byValues, failedRow };
  if (server?.mode.includes('STRICT_') || style?.isOneStatement) return writer;

  // Outside strict mode, NULL in a NOT NULL column is an error only in a statement of one row.
  const { schema = null, name } = tableOf(table);
  const required = await selectQuietly<{ name: string }>(
    runner,
    "SELECT LOWER(COLUMN_NAME) AS name FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = COALESCE(?, DATABASE()) AND TABLE_NAME = ? AND IS_NULLABLE = 'NO'",
    [schema, name],
  );
  const isRequired = columns.map(({ databaseName }) =>
    required.some((column) => column.name === databaseName.toLowerCase()),
  );
  return {
    ...writer,
    prepare: (cells) =>
      cells.some((column, index) => isRequired[index] && column.includes(null))
        ? cells[0]!.flatMap((_, row) => writer.prepare(cells.map((column) => [column[row]])))
        : writer.prepare(cells),
  };
}

function failedRow(error: unknown): number | undefined {
  const [, row] = / at row (\d+)$/.exec(messageOf(error)) ?? [];
  return row === undefined ? undefined : Number(row);
}
