import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { type Entry, failureOf, isDue } from './entry.js';
import type { GaplessSeries } from './gapless-rules.js';
import { withRelations } from './row-views.js';
import type { Slot } from './slot.js';

interface Assigned {
  readonly value: unknown;
  readonly series: GaplessSeries;
  /** Set until the transaction that took the number ends. */
  takenOn?: QueryRunner;
}

/** Remembers the numbers that `assign` gave, and checks that each still fits when its object is written. */
export class AssignedNumbers {
  private readonly numbers = new WeakMap<ObjectLiteral, Map<ColumnMetadata, Assigned>>();

  /** Returns the function to call when the runner's transaction ends. */
  note(
    { entity, plan }: Slot,
    value: unknown,
    series: GaplessSeries,
    runner: QueryRunner,
  ): () => void {
    const assigned: Assigned = { value, series, takenOn: runner };
    getOrCreate(this.numbers, entity, () => new Map()).set(plan.column, assigned);
    return () => (assigned.takenOn = undefined);
  }

  /** Whether the object holds a number that it got in this runner's open transaction. */
  isFrom(slot: Slot, runner: QueryRunner): boolean {
    return this.heldBy(slot)?.takenOn === runner;
  }

  /** `stored` is the number that the object's row has, if it has one. */
  async check(entry: Entry, runner: QueryRunner, stored?: unknown): Promise<void> {
    const { slot, view } = entry;
    const { rules } = entry.plan;
    const assigned = this.heldBy(slot);
    if (!assigned) return;
    const refuse = (reason: string, fix = 'call assign() after such changes'): never => {
      throw unsupportedWrite(
        slot.plan.label,
        `the object got ${String(assigned.value)} from assign(), and ${reason}. Roll the transaction back, and ${fix}.`,
      );
    };
    const together = 'assign and write with the manager of one transaction';
    if (assigned.takenOn && assigned.takenOn !== runner)
      refuse(
        'is written outside that transaction, whose rollback would give the number again',
        together,
      );
    if (stored !== undefined) refuse('its row has since got another number', together);
    if (!(await isDue(entry))) refuse('when no longer holds for it');
    const { scope, period } = await withRelations(() => rules.place(view, slot.metadata)).catch(
      failureOf(entry),
    );
    if (scope !== assigned.series.scope) refuse('now has another scope');
    // Without a date of its own, a document belongs to the period in which it was numbered.
    if (rules.options.date && period !== assigned.series.period)
      refuse('now has a date in another period');
  }

  private heldBy({ entity, plan: { column } }: Slot): Assigned | undefined {
    const assigned = this.numbers.get(entity)?.get(column);
    return assigned?.value === column.getEntityValue(entity) ? assigned : undefined;
  }
}
