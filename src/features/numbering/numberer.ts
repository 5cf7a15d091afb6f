import type { QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { ignore } from '../../common/time-limit.js';
import type { AssignedNumbers } from './assigned-numbers.js';
import type { Document } from './batch.js';
import { type Floors, readAhead } from './catch-up.js';
import { reservationOf, takeNumbers } from './counts.js';
import { Documents } from './documents.js';
import { type Entry, failureOf, idOf, isDue, numbersOf } from './entry.js';
import type { InsertedNumbers, Taker } from './inserted-numbers.js';
import type { RuledWrite } from './slot.js';

/** What one write must know of those before it. */
export interface NumberingMemory {
  /** The numbers that this transaction has given to stored rows, which TypeORM may not have written yet. */
  readonly claims: Map<string, unknown>;
  /** The numbers that later chunks of a `save` in this transaction supply. */
  readonly reserved: Set<string>;
  readonly assigned: AssignedNumbers;
  readonly inserted: InsertedNumbers;
}

/** Takes the numbers that a write has found its rows to need, and puts them on the objects. */
export class Numberer {
  private readonly floors: Floors = new Map();
  private readonly documents = new Map<QueryRunner, Documents>();

  constructor(
    private readonly write: RuledWrite,
    private readonly memory: NumberingMemory,
  ) {}

  claimOf(entry: Entry): unknown {
    return this.memory.claims.get(idOf(entry));
  }

  /** `store` writes a number whose row is already stored. The counts of `followers` are only locked. */
  async number(
    runner: QueryRunner,
    entries: readonly Entry[],
    {
      store,
      followers = [],
    }: { store?: (entry: Entry, value: unknown) => Promise<void>; followers?: readonly Entry[] },
  ): Promise<void> {
    if (entries.length === 0) return;
    const { write, memory } = this;
    const made = await documentsOf(this.documentsOn(runner), entries);
    if (made.size === 0) return;
    const documents = [...new Set(made.values())];
    for (const entry of followers) {
      const document = await documentOf(this.documentsOn(runner), entry).catch(ignore);
      if (document) documents.push(lockOnly(document));
    }
    const take = (on: QueryRunner): Promise<Map<Document, bigint>> =>
      takeNumbers(on, documents, {
        reserved: memory.reserved,
        floors: this.floors,
      });
    const numbers = await (
      runner.isTransactionActive ? take(runner) : write.inTransaction(take)
    ).catch(failureOf(entries[0]!));
    const taker: Taker = { runner };
    if (runner.isTransactionActive) write.onEnd(() => (taker.runner = undefined));
    for (const [entry, document] of made) {
      if (entry.typed !== undefined) continue;
      const { slot, plan } = entry;
      const { column } = slot.plan;
      const value = slot.plan.toProperty(
        plan.rules.render(document.format, numbers.get(document)!, document.placement),
      );
      if (store) await store(entry, value);
      const isInserted = slot.isNew && !write.isAhead;
      if (isInserted) memory.inserted.refuseRival(slot, runner);
      entry.given = { value, series: document.placement };
      if (!write.byCondition)
        slot.set(value, slot.isNew ? undefined : column.getEntityValue(slot.entity));
      if (isInserted) memory.inserted.note(slot, value, taker);
      if (write.isAhead) write.onEnd(memory.assigned.note(slot, value, document.placement, runner));
      if (!entry.key || store) continue;
      memory.claims.set(idOf(entry), value);
      write.onEnd(() => memory.claims.delete(idOf(entry)));
    }
  }

  /** Reads the stored numbers that these rows' counts must pass, before the write holds any lock. */
  async readAhead(runner: QueryRunner, entries: readonly Entry[]): Promise<void> {
    await readAhead(runner, await likelyDocuments(this.documentsOn(runner), entries), this.floors);
  }

  /** Locks the counts of all chunks of a `save` at once, and keeps their supplied numbers from being given. */
  async lockAhead(runner: QueryRunner, entries: readonly Entry[]): Promise<void> {
    const { reserved } = this.memory;
    const documents = await likelyDocuments(this.documentsOn(runner), entries);
    for (const document of documents)
      if (document.typed !== undefined) reserved.add(reservationOf(document, document.typed));
    this.write.onEnd(() => reserved.clear());
    await takeNumbers(runner, documents.map(lockOnly), { floors: this.floors });
  }

  /** Shared by all steps of the write, so that a `format` function is asked once for each series. */
  private documentsOn(runner: QueryRunner): Documents {
    return getOrCreate(this.documents, runner, () => new Documents(runner.manager));
  }
}

/** A number below every count moves none. */
function lockOnly(document: Document): Document {
  return { ...document, typed: -1n };
}

function documentOf(
  documents: Documents,
  { slot, plan, view, typed }: Entry,
): Promise<Document | undefined> {
  const { metadata, route } = slot;
  return typed === undefined
    ? documents.next(plan, view, metadata, route.condition)
    : documents.typed(plan, view, metadata, numbersOf(slot).blanks.textOf(typed), route.condition);
}

async function documentsOf(
  documents: Documents,
  entries: readonly Entry[],
): Promise<Map<Entry, Document>> {
  const made = new Map<Entry, Document>();
  // Several objects may stand for one stored row.
  const byRow = new Map<string, Document>();
  for (const entry of entries) {
    const row = entry.key && entry.typed === undefined ? idOf(entry) : '';
    const document = byRow.get(row) ?? (await documentOf(documents, entry).catch(failureOf(entry)));
    if (document) made.set(entry, document);
    if (document && row) byRow.set(row, document);
  }
  return made;
}

/** A row for which a function throws is left out here, and fails when its turn comes. */
async function likelyDocuments(
  documents: Documents,
  entries: readonly Entry[],
): Promise<Document[]> {
  const found: Document[] = [];
  for (const entry of entries) {
    const isNumbered = entry.typed !== undefined || (await isDue(entry).catch(ignore));
    const document = isNumbered && (await documentOf(documents, entry).catch(ignore));
    if (document) found.push(document);
  }
  return found;
}
