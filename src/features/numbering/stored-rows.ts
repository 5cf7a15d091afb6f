import type { QueryRunner } from 'typeorm';
import { groupBy } from '../../common/collections.js';
import { compareText, keyText } from '../../common/text.js';
import type { Database } from '../../storage/database.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { compareKeys, lockRows, lookUpRows } from '../../storage/rows/row-access.js';
import { type Entry, keyOf, numbersOf } from './entry.js';
import { columnsToLoad, type RowViews } from './row-views.js';
import type { RuledWrite, Slot } from './slot.js';

type Wanted = Pick<Entry, 'slot' | 'key'>;

/** A row that a write does not number, but changes or refers to. */
interface Related extends Wanted {
  readonly isChanged: boolean;
}

/** Reads the rows of one write, and locks them in one order: by table, then by key. */
export class StoredRows {
  constructor(
    private readonly database: Database,
    private readonly runner: QueryRunner,
  ) {}

  /** A role may insert without reading, and a failed SELECT would end its transaction. */
  async readable<Row extends Wanted>(rows: Row[]): Promise<Row[]> {
    const kept: Row[] = [];
    for (const [stored, some] of groupBy(rows, ({ slot }) => numbersOf(slot)))
      if (await stored.isReadable(this.runner))
        for (const row of some) if (!row.key!.includes(undefined)) kept.push(row);
    return kept;
  }

  /** The rows that a write would lock by its own statements, after its counts, and so must lock before them. */
  async relatedTo(write: RuledWrite, views: RowViews): Promise<Related[]> {
    const { forShare } = this.database.dialect.syntax;
    const related = (slots: Slot[], isChanged: boolean): Related[] =>
      slots.map((slot) => ({ slot, key: keyOf(slot.metadata, slot.entity), isChanged }));
    // InnoDB checks a foreign key again whenever an index that holds it changes.
    const load = async (slots: Slot[]): Promise<Pick<Slot, 'metadata' | 'entity'>[]> =>
      [...(await this.read(related(slots, true)))].flatMap(([{ slot }, row]) =>
        row ? { metadata: slot.metadata, entity: views.changed(slot, row) } : [],
      );
    return this.readable([
      ...related(await write.siblings(), true),
      ...related(forShare ? await write.referenced(load) : [], false),
    ]);
  }

  /** Gives each row's `columnsToLoad`, as they are now. */
  async lock<Row extends Wanted>(
    wanted: readonly Row[],
    related: readonly Related[] = [],
  ): Promise<Map<Row, unknown[] | undefined>> {
    const { syntax } = this.database.dialect;
    const lock = (
      rows: readonly Wanted[],
      read: ColumnMetadata[],
      ending?: string,
    ): ReturnType<typeof lockRows> => {
      const { slot } = rows[0]!;
      const keys = rows.map(({ key }) => key!);
      return this.limited(slot, () =>
        lockRows(syntax, this.runner, slot.metadata, keys, read, slot.plan.column, ending),
      );
    };
    const tableOf = ({ slot }: Wanted): string => slot.metadata.tablePath;
    const [own, others] = [groupBy(wanted, tableOf), groupBy(related, tableOf)];
    const rows = new Map<Row, unknown[] | undefined>();
    for (const table of [...new Set([...own.keys(), ...others.keys()])].sort(compareText)) {
      const [toRead, toLock] = [own.get(table) ?? [], others.get(table) ?? []];
      const classes = groupBy(toRead, ({ slot }) => slot.metadata);

      // Each subclass is read apart, so only a pass over the whole table keeps the order of its keys.
      if (classes.size > 1 || toLock.length > 0)
        for (const run of runsByLock([
          ...toRead.map((row) => ({ ...row, isChanged: true })),
          ...toLock,
        ]))
          await lock(run, [], run[0]!.isChanged ? syntax.forUpdate : syntax.forShare);
      for (const [metadata, some] of classes)
        (await lock(some, columnsToLoad(metadata))).forEach((row, index) =>
          rows.set(some[index]!, row),
        );
    }
    return rows;
  }

  /** The same without a lock. */
  async read<Row extends Wanted>(wanted: readonly Row[]): Promise<Map<Row, unknown[] | undefined>> {
    const rows = new Map<Row, unknown[] | undefined>();
    for (const [metadata, some] of groupBy(wanted, ({ slot }) => slot.metadata)) {
      const found = await lookUpRows(this.database.dialect.syntax, this.runner, metadata, {
        by: metadata.primaryColumns,
        keys: some.map(({ key }) => key!),
        read: columnsToLoad(metadata),
      });
      some.forEach((row, index) => rows.set(row, found[index]![0]));
    }
    return rows;
  }

  limited<Result>({ plan, metadata }: Slot, work: () => Promise<Result>): Promise<Result> {
    return this.database.session.limit(
      `lock the row of ${plan.label}`,
      this.runner,
      metadata.tableName,
      work,
    );
  }
}

/** One table's rows in the order of their keys, cut wherever the kind of lock changes. */
function runsByLock(rows: readonly Related[]): Related[][] {
  const changed = new Set(
    rows.filter(({ isChanged }) => isChanged).map(({ key }) => keyText(key!)),
  );
  const runs: Related[][] = [];
  for (const row of [...rows].sort((left, right) => compareKeys(left.key!, right.key!))) {
    if (!row.isChanged && changed.has(keyText(row.key!))) continue;
    if (runs.at(-1)?.[0]!.isChanged === row.isChanged) runs.at(-1)!.push(row);
    else runs.push([row]);
  }
  return runs;
}
