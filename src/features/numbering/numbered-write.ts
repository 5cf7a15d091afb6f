import type { QueryRunner } from 'typeorm';
import { preparerOf } from '../../columns/cells.js';
import type { Database } from '../../storage/database.js';
import { updateRow } from '../../storage/rows/row-access.js';
import { exclusivelyOn } from './counts.js';
import {
  awaitsRow,
  type Entry,
  hasTrigger,
  hasUncertainScope,
  isBlank,
  isDue,
  isInQuestion,
  isSameNumber,
  keyOf,
  mayChangeScope,
  needsClearing,
  numberInRow,
  numbersOf,
  planOf,
  refuseUnwrittenScope,
  storedKeyOf,
} from './entry.js';
import { Findings } from './findings.js';
import {
  followersAmong,
  foreseeCounts,
  refuseRepeatedObjects,
  refuseRivalObjects,
} from './foresight.js';
import { MatchedRows } from './matched-rows.js';
import { Numberer, type NumberingMemory } from './numberer.js';
import { lateAmong, refuseUnseenPosting } from './read-back.js';
import { RowViews } from './row-views.js';
import type { ConditionalUpdate, RuledWrite, Slot } from './slot.js';
import { StoredRows } from './stored-rows.js';
import { needsView } from './view-objects.js';

/**
 * Numbers the rows of one write. Rows are locked first and then all counts, each in one order.
 * `when` is asked of each row as it is expected to be stored, so that a number goes into the same
 * statement as the change that calls for it, and then again of the row as it really was stored.
 */
export class NumberedWrite {
  private readonly views: RowViews;
  private readonly rows: StoredRows;
  private readonly numberer: Numberer;
  private readonly findings: Findings;

  constructor(
    private readonly database: Database,
    private readonly runner: QueryRunner,
    private readonly write: RuledWrite,
    private readonly memory: NumberingMemory,
  ) {
    this.numberer = new Numberer(write, memory);
    this.findings = new Findings(write, runner);
    this.views = new RowViews(database.dialect.syntax, runner);
    this.rows = new StoredRows(database, runner);
  }

  get needsCheck(): boolean {
    return this.findings.toCheck.length > 0 && !this.write.isAhead;
  }

  async prepare(): Promise<void> {
    const { slots, later, byCondition } = this.write;
    if (slots.length + later.length > 1)
      await refuseRepeatedObjects(this.views, [...slots, ...later]);
    await exclusivelyOn(this.runner, async () => {
      // The catalog tells of defaults and triggers that the mapping does not.
      for (const numbers of new Set(slots.map(numbersOf))) await numbers.isReadable(this.runner);
      await (byCondition ? this.considerMatches(byCondition) : this.considerObjects());
      const { toCheck, toNumber } = this.findings;
      const followers = followersAmong(toCheck, toNumber);
      await this.numberer.number(this.runner, toNumber, { followers });
    });
  }

  /** Defaults, triggers and conversions may have made another row than was expected. */
  async check(): Promise<void> {
    const entries = await this.rows.readable(
      this.findings.toCheck.map((entry) => ({ ...entry, key: storedKeyOf(entry) })),
    );
    if ((await this.readBack(entries, false)).length === 0) return;
    await this.write.inTransaction((runner) =>
      exclusivelyOn(runner, async () => {
        const late = await this.readBack(entries, true);
        const store = (entry: Entry, value: unknown): Promise<void> => {
          const { metadata, plan } = entry.slot;
          return updateRow(
            this.database.dialect.syntax,
            runner,
            metadata,
            entry.key!,
            [plan.column],
            [preparerOf(plan.column)(value)],
          );
        };
        await this.numberer.number(runner, late, { store });
        await this.readBack(
          late.filter(({ slot }) => hasTrigger(slot)),
          false,
        );
      }),
    );
  }

  private async considerMatches(update: ConditionalUpdate): Promise<void> {
    const { rows, runner, views, findings, memory } = this;
    const matches = new MatchedRows(update, runner, rows, views, findings, memory.assigned);
    for (const slot of this.write.slots) await matches.consider(slot);
  }

  private async considerObjects(): Promise<void> {
    const { write, runner, views, numberer } = this;
    const all = [...write.slots, ...write.later];
    const stored = all
      .filter(({ isNew }) => !isNew)
      .map((slot) => ({ slot, key: keyOf(slot.metadata, slot.entity) }));
    const mayNumber = stored.length < all.length || stored.some(({ slot }) => isInQuestion(slot));
    // A write that numbers nothing locks too, since TypeORM would take its rows in another order.
    if (!mayNumber && (write.isOneRow || !runner.isTransactionActive)) return;
    const related = runner.isTransactionActive ? await this.rows.relatedTo(write, views) : [];
    if (!mayNumber) return void (await this.rows.lock(stored, related));
    const bySlot = (
      found: Map<{ slot: Slot }, unknown[] | undefined>,
    ): Map<Slot, unknown[] | undefined> =>
      new Map(Array.from(found, ([{ slot }, row]) => [slot, row]));
    if (stored.length > 0 && this.database.dialect.readersWait)
      await numberer.readAhead(
        runner,
        foreseeCounts(views, all, bySlot(await this.rows.read(stored))),
      );
    const rows = bySlot(await this.rows.lock(stored, related));
    if (rows.size > 1) await refuseRivalObjects(views, rows);
    for (const slot of write.slots) {
      const row = rows.get(slot);
      if (slot.isNew || (write.isAhead && !row)) await this.considerNew(slot);
      else if (row) await this.considerStored(slot, row);
    }
    if (write.later.length > 0 && runner.isTransactionActive)
      await numberer.lockAhead(runner, foreseeCounts(views, all, rows));
  }

  private async considerNew(slot: Slot): Promise<void> {
    const plan = planOf(slot);
    const { when } = plan.rules.options;
    const isReadBack = !!when || hasTrigger(slot) || hasUncertainScope(slot);
    const value: unknown = slot.plan.column.getEntityValue(slot.entity);
    const entry: Entry = {
      slot,
      plan,
      sentKey: isReadBack ? keyOf(slot.metadata, slot.entity) : undefined,
      view: needsView(slot, plan.rules, numbersOf(slot).scope)
        ? this.views.inserted(slot)
        : slot.entity,
    };
    const { assigned, inserted } = this.memory;
    const { listed } = this.write;
    const isFilled = !isBlank(slot, value);
    if (isFilled) refuseUnwrittenScope(slot, listed);
    if (slot.holds === 'assigned') return assigned.check(entry, this.runner);
    // Another call of `assign` has numbered the object while this one waited for its turn.
    if (assigned.isFrom(slot, this.runner) && this.write.isAhead) return;
    inserted.refuseRival(slot, this.runner);
    if (isFilled && slot.holds === 'supplied') return this.findings.noteTyped(entry, value);
    if (isReadBack) this.findings.toCheck.push(entry);
    if (!when || (await isDue(entry))) {
      refuseUnwrittenScope(slot, listed);
      return this.findings.noteDue(entry);
    }
    if (this.write.hidesKeys) refuseUnseenPosting(entry);
    // Two drafts that stored a placeholder would be duplicates under a unique index.
    if (needsClearing(slot, value)) slot.set(null, value);
  }

  private async considerStored(slot: Slot, row: unknown[]): Promise<void> {
    const {
      metadata,
      entity,
      plan: { column },
    } = slot;
    const entry: Entry = {
      slot,
      plan: planOf(slot),
      key: keyOf(metadata, entity),
      view: this.views.changed(slot, row),
    };
    const value: unknown = column.getEntityValue(entity);
    const stored = numberInRow(slot, row) ?? this.numberer.claimOf(entry);
    // `save` writes no value that is as it loaded it, whatever the row holds now.
    const isLeftAlone = slot.changes?.columns?.has(column.databaseName) === false;
    const isFilled = !isBlank(slot, value);
    if (isFilled && slot.holds !== 'nothing' && !isLeftAlone) {
      if (awaitsRow(slot, value, row))
        await this.memory.assigned.check(entry, this.runner, numberInRow(slot, row));
      else if (!isSameNumber(slot, value, stored) || mayChangeScope(slot))
        this.findings.noteTyped(entry, value);
    } else if (stored !== undefined) {
      if (mayChangeScope(slot)) this.findings.noteTyped(entry, stored);
      // A stale object must not erase its row's number.
      slot.set(stored, value);
    } else if (entry.plan.rules.options.when) {
      this.findings.toCheck.push(entry);
      if (await isDue(entry)) this.findings.notePosting(entry);
      else if (!(isFilled && isLeftAlone) && needsClearing(slot, value)) slot.set(null, value);
    }
  }

  private async readBack(entries: readonly Entry[], locks: boolean): Promise<Entry[]> {
    const rows = await (locks ? this.rows.lock(entries) : this.rows.read(entries));
    const views = new RowViews(this.database.dialect.syntax, this.runner);
    return lateAmong(this.runner, views, rows, !this.write.byCondition);
  }
}
