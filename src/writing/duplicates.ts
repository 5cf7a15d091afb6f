import type { EntityMetadata } from 'typeorm';
import { dialectOf } from '../dialects/index.js';
import type { ColumnMetadata } from '../storage/dialect.js';

export function isDuplicate(error: unknown, { connection }: EntityMetadata): boolean {
  return (
    !!(error as { query?: string } | undefined)?.query &&
    dialectOf(connection)?.classify(error) === 'duplicate'
  );
}

/** Whether an INSERT into this table failed because one of `values` was already in this column. */
export function isDuplicateOn(
  error: unknown,
  metadata: EntityMetadata,
  column: ColumnMetadata,
  values: () => unknown[],
): boolean {
  if (!isDuplicate(error, metadata)) return false;
  const { query } = error as { query: string };
  const dialect = dialectOf(metadata.connection)!;
  const [head = ''] = query
    .slice(query.search(/INSERT|COPY|MERGE/))
    .slice(0, 1000)
    .split(/\s?\(["`]/);
  return (
    head.includes(dialect.syntax.quote(metadata.tableName)) &&
    dialect.isDuplicateOf(error, column, values)
  );
}
