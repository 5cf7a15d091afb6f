import type { QueryRunner } from 'typeorm';
import { groupBy } from '../../common/collections.js';
import { compareText, keyText } from '../../common/text.js';
import type { Database } from '../../storage/database.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { compareKeys, lockRows, lookUpRows } from '../../storage/rows/row-access.js';
import { columnsFor } from './dependencies.js';
import type { NumberedRow } from './numbered-row.js';
import { type Cells, cellsOf } from './row-views.js';
import { mustOpenNoSnapshot } from './snapshots.js';

/** A stored row that a write must lock. */
export interface Locked extends Pick<NumberedRow, 'metadata' | 'plan' | 'key'> {
  /** The write only refers to it, so that a shared lock will do. */
  readonly isReferenced?: boolean;
}

/** Reads the rows of one write, and locks them in one order: by table, then by key. */
export class StoredRows {
  constructor(
    private readonly database: Database,
    private readonly runner: QueryRunner,
  ) {}

  /** Gives each row's cells, as they are now. `others` are only locked. */
  async lock(
    wanted: readonly NumberedRow[],
    others: readonly Locked[] = [],
  ): Promise<Map<NumberedRow, Cells | undefined>> {
    const { syntax } = this.database.dialect;
    const tableOf = ({ metadata }: Locked): string => metadata.tablePath;
    const [toRead, toLock] = [groupBy(wanted, tableOf), groupBy(others, tableOf)];
    const found = new Map<NumberedRow, Cells | undefined>();
    for (const table of [...new Set([...toRead.keys(), ...toLock.keys()])].sort(compareText)) {
      const rows = toRead.get(table) ?? [];
      const classes = groupBy(rows, ({ metadata }) => metadata);
      // Subclasses are read separately, so first lock all of this table's rows in one pass, in key order.
      if (classes.size > 1 || toLock.has(table))
        for (const run of runsByLock([...rows, ...(toLock.get(table) ?? [])]))
          await this.lockSome(run, [], run[0]!.isReferenced ? syntax.forShare : syntax.forUpdate);
      for (const some of classes.values()) {
        const columns = columnsFor(some.map(({ numbers }) => numbers));
        (await this.lockSome(some, columns)).forEach((values, index) =>
          found.set(some[index]!, values && cellsOf(columns, values)),
        );
      }
    }
    return found;
  }

  /** Like `lock`, for rows that need no lock or are locked already. */
  async read(wanted: readonly NumberedRow[]): Promise<Map<NumberedRow, Cells | undefined>> {
    const found = new Map<NumberedRow, Cells | undefined>();
    for (const [metadata, some] of groupBy(wanted, (row) => row.metadata)) {
      const read = columnsFor(some.map(({ numbers }) => numbers));
      const { syntax } = this.database.dialect;
      const matches = await lookUpRows(syntax, this.runner, metadata, {
        by: metadata.primaryColumns,
        keys: some.map(({ key }) => key),
        read,
        ending: (await mustOpenNoSnapshot(this.runner)) ? syntax.forUpdate : undefined,
      });
      matches.forEach(([values], index) =>
        found.set(some[index]!, values && cellsOf(read, values)),
      );
    }
    return found;
  }

  private lockSome(
    rows: readonly Locked[],
    read: ColumnMetadata[],
    ending?: string,
  ): ReturnType<typeof lockRows> {
    const { session, dialect } = this.database;
    const { metadata, plan } = rows[0]!;
    const keys = rows.map(({ key }) => key);
    return session.limit(`lock the row of ${plan.label}`, this.runner, metadata.tableName, () =>
      lockRows(dialect.syntax, this.runner, metadata, keys, read, plan.column, ending),
    );
  }
}

/** One table's rows in the order of their keys, cut wherever the kind of lock changes. */
function runsByLock(rows: readonly Locked[]): Locked[][] {
  const changed = new Set(
    rows.filter(({ isReferenced }) => !isReferenced).map(({ key }) => keyText(key)),
  );
  const runs: Locked[][] = [];
  for (const row of [...rows].sort((left, right) => compareKeys(left.key, right.key))) {
    if (row.isReferenced && changed.has(keyText(row.key))) continue;
    const run = runs.at(-1);
    if (run && run[0]!.isReferenced === row.isReferenced) run.push(row);
    else runs.push([row]);
  }
  return runs;
}
