import type { QueryRunner } from 'typeorm';
import { type IdGenError, unsupportedWrite } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { AssignedNumbers } from './assigned-numbers.js';
import {
  awaitsRow,
  type Entry,
  isBlank,
  isDue,
  isSameNumber,
  keyOf,
  mayChangeScope,
  numberInRow,
  numbersOf,
  planOf,
} from './entry.js';
import type { Findings } from './findings.js';
import { columnsToLoad, type RowViews } from './row-views.js';
import type { ConditionalUpdate, Slot } from './slot.js';
import type { StoredRows } from './stored-rows.js';

/** What an update by condition does to every row that it matches. */
interface Effect {
  readonly setsNumber: boolean;
  readonly changesScope: boolean;
  /** It sets the discriminator, and so may turn other rows into the numbered class. */
  readonly converts: boolean;
}

/** Locks the rows that an update by condition matches, and finds what each needs. */
export class MatchedRows {
  constructor(
    private readonly update: ConditionalUpdate,
    private readonly runner: QueryRunner,
    private readonly rows: StoredRows,
    private readonly views: RowViews,
    private readonly findings: Findings,
    private readonly assigned: AssignedNumbers,
  ) {}

  /** The slot's object holds the values that the update sets. */
  async consider(slot: Slot): Promise<void> {
    const { update } = this;
    const {
      metadata,
      entity,
      plan: { column },
    } = slot;
    const { rules, resources } = planOf(slot);
    const value: unknown = column.getEntityValue(entity);
    if (column.embeddedMetadata && entity[column.propertyPath] !== undefined)
      throw unsupportedWrite(
        slot.plan.label,
        'TypeORM stores NULL for a key with a dot, whatever its value. Nest the objects instead.',
      );
    const setsNumber = !isBlank(slot, value);
    if (!setsNumber && value !== undefined) update.keep(column);
    const converts = update.convertsTo(metadata);
    const changesScope = converts || mayChangeScope(slot);
    if (!setsNumber && !changesScope && !rules.options.when) return;
    // A row may hold the class's placeholder, which only reading it can tell from a number.
    const readsAll = setsNumber || changesScope || (slot.plan.placeholder?.() ?? '') !== '';
    const filter = readsAll ? undefined : numbersOf(slot).blanks.sql(resources.dialect!.syntax);
    const lock = update.rowLock(metadata, columnsToLoad(metadata), filter);
    for (const { stored, computed } of await this.rows.limited(slot, lock).catch(asUpdateFailure))
      await this.considerRow(slot, { setsNumber, changesScope, converts }, stored, computed);
    // `when` may call a method that a subclass overrides.
    if (!setsNumber && !changesScope)
      for (const subclass of metadata.childEntityMetadatas)
        await this.consider({ ...slot, metadata: subclass });
  }

  private async considerRow(
    slot: Slot,
    { setsNumber, changesScope, converts }: Effect,
    stored: unknown[],
    computed: Map<ColumnMetadata, unknown>,
  ): Promise<void> {
    const { findings, views } = this;
    const { column, label } = slot.plan;
    const before = views.stored(slot.metadata, stored);
    const entry: Entry = {
      slot,
      plan: planOf(slot),
      key: keyOf(slot.metadata, before),
      view: views.changed(slot, stored, computed),
    };
    const typed: unknown = column.getEntityValue(entry.view);
    const old = numberInRow(slot, stored);
    if (setsNumber && isBlank(slot, typed) && old !== undefined)
      throw unsupportedWrite(
        label,
        'this update would erase a number, which leaves a gap. Leave the column out, or set another number.',
      );
    if (setsNumber && !isBlank(slot, typed)) {
      if (awaitsRow(slot, typed, stored)) await this.assigned.check(entry, this.runner, old);
      if (changesScope || !isSameNumber(slot, typed, old)) findings.noteTyped(entry, typed);
      // The UPDATE works its SQL out again, and may get another number.
      if (computed.has(column)) findings.toCheck.push({ ...entry, typed });
    } else if (old !== undefined) {
      if (changesScope) findings.noteTyped(entry, old);
    } else if (entry.plan.rules.options.when || converts) {
      // `when` may read what only an object has. A row that it already held for is not this update's doing.
      const was = !converts && (await isDue({ ...entry, view: before }).catch(ignore));
      const willBe = await isDue(entry).catch(ignore);
      if (was === false && willBe !== false) findings.notePosting(entry);
      if (was === false) findings.toCheck.push(entry);
    }
  }
}

/** The SELECT has the caller's condition and SQL. So unless it met a lock, it fails as their UPDATE would have. */
function asUpdateFailure(error: IdGenError): never {
  throw error.code !== 'LOCK_CONFLICT' && error.cause instanceof Error ? error.cause : error;
}
