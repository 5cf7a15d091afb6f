import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { BulkWriter, WriteStyle } from '../../storage/rows/row-writer.js';
import { mappedDefaultOf, valuesWriter } from '../../storage/rows/values-writer.js';
import { syntax } from './syntax.js';

export function bulkWriter(
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
  style?: WriteStyle,
): Promise<BulkWriter> {
  return Promise.resolve(
    valuesWriter(syntax, runner, table, columns, {
      ...style,
      maxParameters: 32_766,
      maxBytes: 2 ** 28,
      // VALUES has no DEFAULT here, so TypeORM writes the entity's default out, and so do we.
      defaultOf: mappedDefaultOf,
      adapt: asTypeOrmSendsIt,
      wrap: (placeholder, column) =>
        column.type === 'jsonb' ? `jsonb(${placeholder})` : placeholder,
    }),
  );
}

function asTypeOrmSendsIt(cell: unknown): unknown {
  // A bound number is floating point, which a text column would store as "1.0".
  if (typeof cell === 'number') return () => String(cell);
  if (cell instanceof Date) return cell.toISOString().replace('T', ' ').replace('Z', '');
  return typeof cell === 'boolean' ? Number(cell) : cell;
}
