import type { DataSource } from 'typeorm';
import type { ObjectName } from '../counter-store.js';
import type { Dialect, Session } from '../dialect.js';

/** One data source's database, as this library reaches it. */
export interface Database {
  readonly dialect: Dialect;
  readonly session: Session;
  readonly timeoutMs: number;
}

/** Names one of this library's own tables. */
export function ownTable(dataSource: DataSource, name: string): ObjectName {
  return { schema: (dataSource.options as { schema?: string }).schema, name, exact: true };
}
