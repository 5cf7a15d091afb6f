import type { EntityMetadata, ObjectLiteral, QueryRunner, UpdateResult } from 'typeorm';
import { heldValueOf, preparerOf } from '../../columns/cells.js';
import { getOrCreate } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import type { ColumnMetadata, Dialect } from '../../storage/dialect.js';
import { columnSql, updateEach } from '../../storage/rows/row-access.js';
import { isShared } from '../../storage/sql/statements.js';
import type { UpdateStatement } from '../../typeorm/update-statement.js';
import { tableMetadataOf } from '../../writing/entity-values.js';
import { choose } from './choice.js';
import { exclusivelyOn } from './counts.js';
import { columnsFor } from './dependencies.js';
import type { GaplessSeries } from './gapless-rules.js';
import { MatchedRows } from './matched-rows.js';
import {
  blankRowsSql,
  heldBy,
  isDue,
  isSameNumber,
  keyOf,
  type NumberColumn,
  type NumberedRow,
  numberOf,
  seriesOf,
  stateOf,
  supplying,
} from './numbered-row.js';
import { Numberer } from './numberer.js';
import { lateAmong } from './read-back.js';
import {
  confirmAssigned,
  hasMoved,
  refuseIfImmutable,
  refuseSuppliedIfImmutable,
} from './refusals.js';
import { type Cells, cellsOf, RowViews } from './row-views.js';
import { type Effect, showNumbers } from './update-effects.js';

/** Bounds the memory of a large update. MariaDB turns an IN list of 1,000 values or more into a join. */
const ROWS_PER_PAGE = 900;

/** What a row had in one number column before the update. */
interface Before extends GaplessSeries {
  readonly metadata: EntityMetadata;
  readonly number?: unknown;
}

/** Runs an update by condition. It sends the UPDATE, reads the rows back, and numbers those that are now due. */
export class NumberedUpdate {
  private readonly matched: MatchedRows;
  private readonly numberer: Numberer;
  private readonly dialect: Dialect;
  private readonly table: EntityMetadata;
  /** By column name: each row's state before the update, indexed by its position among the matched rows. */
  private readonly before = new Map<string, Before[]>();

  /** `columns` are those of every class in the table that the update may concern. `values` are what it sets. */
  constructor(
    private readonly statement: UpdateStatement,
    private readonly runner: QueryRunner,
    private readonly values: ObjectLiteral,
    private readonly columns: readonly (NumberColumn & Effect)[],
  ) {
    this.dialect = columns[0]!.series.resources.dialect!;
    this.table = tableMetadataOf(statement.plan);
    this.matched = new MatchedRows(statement, runner, this.dialect.syntax);
    this.numberer = new Numberer(runner);
  }

  async run(send: () => Promise<UpdateResult>): Promise<UpdateResult> {
    const { runner, dialect } = this;
    const { transactions } = this.statement.pipeline.parts;
    const sendUpdate = (): Promise<UpdateResult> =>
      send().catch((error: unknown) => this.explainCheck(error));
    // A trigger may number a draft. Only `updateMany` lists the drafts first, and so can tell such a row
    // from one that already had its number.
    const hasTriggers = this.columns.some(({ numbers }) => numbers.triggers.length > 0);
    if (this.matched.isOneKey && !hasTriggers)
      return transactions.atomically(runner, () => this.updateOne(sendUpdate));
    // An INSERT holds its count's lock while it waits for a gap lock. To avoid a deadlock, we must hold
    // no gap lock while we wait for a count.
    const isolation = await dialect.withoutGapLocks?.(runner);
    return transactions.atomically(runner, () => this.updateMany(sendUpdate), isolation);
  }

  private async updateOne(send: () => Promise<UpdateResult>): Promise<UpdateResult> {
    const { matched, statement, dialect, read, table } = this;
    if (this.mayChange) await this.lookBefore(await matched.read(read), 0);
    const returns =
      dialect.updateReturns && this.columns.every(({ numbers }) => numbers.isShownByReturning);
    const take =
      returns && statement.returning.add(read.map((column) => columnSql(dialect.syntax, column)));
    const result = await send();
    const newKey = keyOf(table, this.values);
    const readAgain = (): Promise<(Cells | undefined)[]> =>
      newKey[0] === undefined || result.affected === 0
        ? matched.read(read)
        : matched.readByKeys([newKey], read);
    const [cells] = take ? take(result).map((values) => cellsOf(read, values)) : await readAgain();
    const key = table.primaryColumns.map(({ databaseName }) => cells?.get(databaseName));
    if (cells) await this.settle(result, [key], 0, [cells]);
    return result;
  }

  private async updateMany(send: () => Promise<UpdateResult>): Promise<UpdateResult> {
    const { matched, columns } = this;
    const blanks = new Set(columns.map(blankRowsSql));
    const keys = await matched.lockKeys(
      this.mayChange || blanks.has(undefined) ? undefined : [...blanks].join(' OR '),
    );
    for (let start = 0; this.mayChange && start < keys.length; start += ROWS_PER_PAGE)
      await this.lookBefore(
        await matched.readByKeys(keys.slice(start, start + ROWS_PER_PAGE), this.read),
        start,
      );
    const result = await send();
    const newKey = keyOf(this.table, this.values);
    for (let start = 0; start < keys.length; start += ROWS_PER_PAGE) {
      const page = keys
        .slice(start, start + ROWS_PER_PAGE)
        .map((key) => key.map((part, index) => newKey[index] ?? part));
      await this.settle(result, page, start);
    }
    return result;
  }

  /** Records each row's number and series before the UPDATE, and refuses what is already known to be wrong. */
  private async lookBefore(page: readonly (Cells | undefined)[], start: number): Promise<void> {
    const { records } = this.statement.pipeline.parts;
    const views = new RowViews(this.dialect.syntax, this.runner);
    for (const [index, cells] of page.entries())
      for (const column of cells ? this.columnsOf(cells) : []) {
        const { metadata, plan, series } = column;
        const number = numberOf(column, cells!);
        const from =
          number === undefined ? {} : await seriesOf(column, views.stored(metadata, cells!));
        getOrCreate(this.before, plan.column.databaseName, (): Before[] => [])[start + index] = {
          metadata,
          number,
          ...from,
        };
        const held = heldBy(records, column, this.values);
        if (held !== 'assigned' && !series.rules.options.immutable) continue;
        const written = { ...column, entity: this.values, key: [] };
        const row = { ...written, view: views.changed(written, cells!) };
        const choice = choose(held, await stateOf(row, held, number, false));
        if (choice === 'confirm') await confirmAssigned(records, this.runner, row, number);
        else if (choice === 'supply') refuseSuppliedIfImmutable(column, number);
        else if (number !== undefined) await this.refuseMove(row, from);
      }
  }

  /** Refuses an update that would move an `immutable` number to another scope or period. */
  private async refuseMove(row: NumberedRow, from: GaplessSeries): Promise<void> {
    const { dependencies } = row.numbers;
    const isSql = (column: ColumnMetadata): boolean =>
      typeof heldValueOf(column, this.values) === 'function';
    if ([...dependencies.of('scope'), ...dependencies.of('date')].some(isSql))
      refuseIfImmutable(row, 'set the scope or the date of a numbered row by SQL');
    hasMoved(row, from, await seriesOf(row, row.view));
  }

  /** Numbers the rows of one page that are due, and moves the counts past the numbers that were supplied or moved. */
  private settle(
    result: UpdateResult,
    keys: readonly unknown[][],
    start: number,
    known?: readonly Cells[],
  ): Promise<void> {
    const { runner, matched, numberer } = this;
    return exclusivelyOn(runner, async () => {
      // On a shared runner, other writes may have changed the rows since `known` was read.
      let page = (!isShared(runner) && known) || (await matched.readByKeys(keys, this.read));
      for (;;) {
        const rows = await this.judge(keys, page, start);
        await numberer.takeAndStore(rows).catch((error: unknown) => this.explainStored(error));
        const given = rows.filter((row) => row.given);
        showNumbers(result, given);
        // A trigger may have rewritten a number, and one column's `when` may read another.
        const readsAgain = given.some(
          ({ numbers, metadata }) =>
            numbers.triggers.length > 0 ||
            this.columns.filter((other) => other.metadata === metadata).length > 1,
        );
        if (!readsAgain) return;
        page = await matched.readByKeys(keys, this.read);
        const stored = new Map(given.map((row) => [row, page[keys.indexOf(row.key)]]));
        await lateAmong(runner, new RowViews(this.dialect.syntax, runner), stored);
      }
    });
  }

  private async judge(
    keys: readonly unknown[][],
    page: readonly (Cells | undefined)[],
    start: number,
  ): Promise<NumberedRow[]> {
    const views = new RowViews(this.dialect.syntax, this.runner);
    const rows: NumberedRow[] = [];
    for (const [index, cells] of page.entries())
      for (const column of cells ? this.columnsOf(cells) : []) {
        const { metadata, plan, series, numbers } = column;
        const before = this.before.get(plan.column.databaseName)?.[start + index];
        const number = numberOf(column, cells!);
        if (number !== undefined && !this.mayChange && numbers.triggers.length === 0) continue;
        const row = {
          ...column,
          entity: {},
          key: keys[index]!,
          view: views.stored(metadata, cells!),
        };
        if (number !== undefined) {
          const isKept = before && isSameNumber(column, before.number, number);
          if (!isKept || hasMoved(column, before, await seriesOf(column, row.view)))
            rows.push(supplying(row, number));
        } else if (before?.number !== undefined) {
          await this.refuseErased(row, before.number);
        } else if (series.rules.options.when || (this.mayChange && before?.metadata !== metadata)) {
          // `when` may throw here, if it reads a property that is not a column.
          if (await isDue(row).catch(ignore)) rows.push(row);
        }
      }
    return rows;
  }

  /** Refuses an UPDATE whose SQL erased a number. Restores the number first, since a rollback may not follow. */
  private async refuseErased(
    { metadata, plan, key }: NumberedRow,
    number: unknown,
  ): Promise<never> {
    const value = preparerOf(plan.column)(number);
    await updateEach(this.dialect.syntax, this.runner, metadata, plan.column, [{ key, value }]);
    throw unsupportedWrite(
      plan.label,
      'this update would erase a number, which leaves a gap. Leave the column out, or set another number.',
    );
  }

  private explainStored(error: unknown): never {
    if (!this.runner.isTransactionActive)
      (error as Error).message +=
        ' The UPDATE itself is stored, since it ran without a transaction. The audit lists its rows that have no number: mend the cause, and post them again by their keys.';
    throw error;
  }

  private explainCheck(error: unknown): never {
    if (this.dialect.classify(error) === 'check' && this.columns.some(({ mayPost }) => mayPost))
      (error as Error).message +=
        '. If this CHECK demands a number of a posted row, post with save(), which writes both at once: update() gives the number afterwards.';
    throw error;
  }

  private get mayChange(): boolean {
    return this.columns.some(({ mayChange }) => mayChange);
  }

  /** The columns to read. Recomputed for each page, since a function may read a `select: false` column. */
  private get read(): ColumnMetadata[] {
    const { discriminatorColumn } = this.table;
    const columns = columnsFor(this.columns.map(({ numbers }) => numbers));
    return discriminatorColumn ? [...columns, discriminatorColumn] : columns;
  }

  /** The number columns of the row's own subclass, since `when` may call that class's methods. */
  private columnsOf(cells: Cells): readonly NumberColumn[] {
    const { discriminatorColumn, childEntityMetadatas } = this.table;
    if (!discriminatorColumn) return this.columns;
    const value = String(cells.get(discriminatorColumn.databaseName));
    const own =
      childEntityMetadatas.find((child) => String(child.discriminatorValue) === value) ??
      this.table;
    return this.columns.filter(({ metadata }) => metadata === own);
  }
}
