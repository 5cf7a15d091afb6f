import type { EntityMetadata, QueryRunner } from 'typeorm';
import { noValueWithoutListeners, transactionRequired } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import type { Database } from '../../storage/database.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { Taker } from '../../writing/value-records.js';
import type { Write } from '../../writing/write.js';
import { bringsNumber, choose } from './choice.js';
import { exclusivelyOn } from './counts.js';
import { columnsFor } from './dependencies.js';
import {
  followersAmong,
  foreseeCounts,
  refuseRepeatedObjects,
  refuseRivalObjects,
} from './foresight.js';
import {
  idOf,
  isBlank,
  keyOf,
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
  refuseSecondInsert,
  refuseSuppliedIfImmutable,
  refuseUnseenPosting,
  refuseUnwrittenScope,
} from './refusals.js';
import { rowsToLockToo } from './related-rows.js';
import { type Cells, RowViews } from './row-views.js';
import { StoredRows } from './stored-rows.js';
import { needsView } from './view-objects.js';
import { mayConcernNumber } from './write-rows.js';

/**
 * Numbers the objects of one write. It locks the rows first and then the counts, each in a fixed order.
 * `when` is evaluated on the predicted row, so that the number goes into the same statement as the
 * change that makes it due, and again on the row as it was really stored.
 */
export class NumberedWrite {
  /** What the write's INSERTs have returned, by table and key. */
  private readonly returned = new Map<string, Cells>();
  private readonly views: RowViews;
  private readonly stored: StoredRows;
  private readonly numberer: Numberer;
  /** The rows that take a number, or that move a count past a supplied one. */
  private readonly toNumber: NumberedRow[] = [];
  private readonly toReadBack: NumberedRow[] = [];

  /** `later` are the rows that the same call writes afterwards. */
  constructor(
    private readonly write: Write,
    private readonly runner: QueryRunner,
    private readonly rows: readonly NumberedRow[],
    private readonly later: readonly NumberedRow[],
    private readonly database: Database,
  ) {
    this.views = new RowViews(database.dialect.syntax, runner);
    this.stored = new StoredRows(database, runner);
    this.numberer = new Numberer(runner);
  }

  /** Gives the objects their numbers. */
  async prepare(): Promise<void> {
    await exclusivelyOn(this.runner, async () => {
      await this.considerRows();
      // Outside a transaction, a count moves past a supplied number only once that is stored.
      if (!this.runner.isTransactionActive) return;
      const { toNumber, toReadBack } = this;
      await this.numberer.take(toNumber, followersAmong(toReadBack, toNumber));
      this.give(toNumber.splice(0), false);
    });
  }

  /** The columns that an INSERT of this entity should return, so that no SELECT need follow it. */
  columnsToReturn(metadata: EntityMetadata): ColumnMetadata[] {
    const all = new Set(
      this.toReadBack
        .filter((row) => row.isNew && row.metadata === metadata)
        .map(({ numbers }) => numbers),
    );
    return [...all].every(({ isShownByReturning }) => isShownByReturning) ? columnsFor(all) : [];
  }

  noteReturned({ tablePath, primaryColumns }: EntityMetadata, cells: Cells): void {
    this.returned.set(
      tablePath + keyText(primaryColumns.map(({ databaseName }) => cells.get(databaseName))),
      cells,
    );
  }

  /** After the write, checks the rows as they were stored, and numbers those that turn out to be due. */
  async finish(): Promise<void> {
    const { runner, stored, numberer, toNumber } = this;
    const rows = (this.write.request.send ? this.toReadBack : [])
      .map((row) => (row.isNew ? { ...row, key: insertedKeyOf(row) } : row))
      .filter(({ numbers, key }) => numbers.mayRead && !key.includes(undefined));
    const returnedFor = ({ metadata, key }: NumberedRow): Cells | undefined =>
      this.returned.get(metadata.tablePath + keyText(key));
    const found = await stored.read(rows.filter((row) => !returnedFor(row)));
    const judge = (cells: Map<NumberedRow, Cells | undefined>): Promise<NumberedRow[]> =>
      lateAmong(runner, new RowViews(this.database.dialect.syntax, runner), cells);
    const suspects = await judge(
      new Map(rows.map((row) => [row, returnedFor(row) ?? found.get(row)])),
    );
    if (suspects.length + toNumber.length === 0) return;
    await this.write.context.transactions.atomically(runner, () =>
      exclusivelyOn(runner, async () => {
        const ids = new Set(suspects.map(idOf));
        const late = await judge(await stored.lock(rows.filter((row) => ids.has(idOf(row)))));
        await numberer.takeAndStore([...toNumber, ...late]);
        this.give(late, true);
        await judge(
          await stored.read(
            late.filter(({ given, numbers }) => given && numbers.triggers.length > 0),
          ),
        );
      }),
    );
  }

  private async considerRows(): Promise<void> {
    const { write, runner, views, numberer } = this;
    const { inserts, later, isAhead } = write.request;
    const all = [...this.rows, ...this.later];
    if (all.length > 1)
      await refuseRepeatedObjects(views, all, inserts.concat(later?.inserts ?? []));
    const stored = all.filter(({ isNew }) => !isNew);
    const mayNumber = stored.length < all.length || (await this.mayConcern(stored));
    if (!mayNumber && !this.needsLockOrder(stored)) return;
    const others = runner.isTransactionActive
      ? await rowsToLockToo(write, stored, this.database)
      : [];
    if (mayNumber && stored.length > 0 && this.database.dialect.readersWait)
      await numberer.readAhead(await foreseeCounts(views, all, await this.stored.read(stored)));
    const found = await this.stored.lock(stored, others);
    if (!mayNumber) return;
    if (found.size > 1) await refuseRivalObjects(views, found);
    for (const row of this.rows) {
      const cells = found.get(row);
      if (cells) await this.consider({ ...row, view: views.changed(row, cells) }, cells);
      else if (row.isNew || isAhead) await this.considerNew(row);
    }
    if (this.later.length > 0 && runner.isTransactionActive)
      await numberer.lockAhead(await foreseeCounts(views, all, found), write.context.transactions);
  }

  private async mayConcern(stored: readonly NumberedRow[]): Promise<boolean> {
    for (const row of stored) if (await mayConcernNumber(this.views, row)) return true;
    return false;
  }

  /**
   * Whether to lock rows although nothing is numbered. TypeORM would lock them in another order than a
   * write that numbers, and the two could deadlock.
   */
  private needsLockOrder(stored: readonly NumberedRow[]): boolean {
    const { inserts, updates = [], later } = this.write.request;
    const count =
      inserts.length + updates.length + (later ? later.inserts.length + later.updates.length : 0);
    const isPlainEdit = stored.length === 1 && !!stored[0]!.series.rules.condition && !later;
    return this.runner.isTransactionActive && count > 1 && !isPlainEdit;
  }

  private considerNew(given: NumberedRow): Promise<void> | undefined {
    const { write, runner, views } = this;
    const { isAhead } = write.request;
    // Another call of `assign` has numbered the object while this one waited for its turn.
    const taker = isAhead && write.context.records.originOf(given.plan, given.entity)?.taker;
    if (taker && taker.isAhead && taker.runner === runner && given.held !== 'assigned')
      return undefined;
    refuseSecondInsert(write, given);
    const view = needsView(given, given.series.rules, given.numbers.scope)
      ? views.inserted(given)
      : given.entity;
    return this.consider({ ...given, isNew: true, view });
  }

  /** Decides what to do about one row's number. `cells` is the stored row, if there is one. */
  private async consider(row: NumberedRow, cells?: Cells): Promise<void> {
    const { write, runner, toNumber } = this;
    const { plan, entity, isNew, series, numbers } = row;
    const { records } = write.context;
    const { keys, isAhead, isImport } = write.request;
    const { when, scope } = series.rules.options;
    const value: unknown = plan.column.getEntityValue(entity);
    // `save` does not write a value that equals the one it loaded, whatever the row holds now.
    const isWritten = row.changes?.columns?.has(plan.column.databaseName) ?? true;
    const held = isWritten || isBlank(row, value) ? row.held! : 'nothing';
    const inRow = cells && numberOf(row, cells);
    const number =
      inRow ?? (cells && held !== 'assigned' ? records.valueForRow(runner, idOf(row)) : undefined);
    // Without `when`, a stored row with no number is a legacy row, which only `assign` numbers.
    const mayBeDue = !bringsNumber(held) && (isNew || isAhead || !!when);
    const choice = choose(held, await stateOf(row, held, number, mayBeDue));

    if (isNew && (choice === 'number' || bringsNumber(held)))
      refuseUnwrittenScope(row, keys?.listed);
    if (choice === 'number') toNumber.push(this.needingNumber(row));
    else if (choice === 'keep') write.set(plan, entity, number, value);
    else if (choice === 'clear') write.set(plan, entity, null, value);
    else if (choice === 'confirm') await confirmAssigned(records, runner, row, inRow);
    else if (choice === 'supply') {
      if (!isImport || !isNew) refuseSuppliedIfImmutable(row, number);
      toNumber.push(supplying(row, value));
      if (isNew && scope) this.toReadBack.push(toNumber.at(-1)!);
    }

    if (number !== undefined && choice !== 'supply') {
      const before = await seriesOf(row, this.views.stored(row.metadata, cells!, entity));
      if (hasMoved(row, before, await seriesOf(row, row.view)))
        toNumber.push(supplying(row, number));
    } else if (mayBeDue && (when || scope || numbers.triggers.length > 0)) {
      if (isNew && choice !== 'number' && keys?.stayOffObjects) refuseUnseenPosting(row);
      this.toReadBack.push(row);
    }
  }

  private needingNumber(row: NumberedRow): NumberedRow {
    const { label } = row.plan;
    if (this.write.request.skipsGenerators) throw noValueWithoutListeners(label);
    if (!this.runner.isTransactionActive) throw transactionRequired(label);
    return row;
  }

  /** Puts the numbers on the objects, and records where each came from. */
  private give(rows: readonly NumberedRow[], areStored: boolean): void {
    const { write, runner } = this;
    const { records, transactions } = write.context;
    const { isAhead = false, outcome = { state: isAhead ? 'unsaved' : 'stored' } } = write.request;
    const given = rows.filter((row) => row.given);
    if (given.length === 0) return;
    const taker: Taker = {
      runner: runner.isTransactionActive ? runner : undefined,
      isAhead,
      rows: [],
    };
    if (taker.runner) transactions.onEnd(runner, records.ending(taker));
    for (const row of given) {
      const { plan, entity, isNew } = row;
      const { value, series } = row.given!;
      if (isNew && !isAhead) refuseSecondInsert(write, row);
      write.set(plan, entity, value, isNew ? undefined : plan.column.getEntityValue(entity));
      if (isNew || isAhead)
        records.record(plan, entity, outcome, { taker, detail: isAhead ? series : undefined });
      if (!isNew && !areStored) records.recordForRow(taker, idOf(row), value);
    }
  }
}

/** A new row's key. Without RETURNING, TypeORM leaves the object's key transformed twice, so use `key`. */
function insertedKeyOf({ metadata, entity, key }: NumberedRow): unknown[] {
  return keyOf(metadata, entity).map((value, index) => {
    const { transformer, isGenerated } = metadata.primaryColumns[index]!;
    return transformer && !isGenerated ? (key[index] ?? value) : value;
  });
}
