import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { isEntity } from '../../columns/cells.js';
import { unsupportedWrite } from '../../common/errors.js';
import { valueAt } from './reads.js';
import type { Slot } from './slot.js';

/** The transaction that took some numbers. It has no runner once it has ended. */
export interface Taker {
  runner?: QueryRunner;
}

/** Two writes that insert one object at once make two rows, and the object can hold the number of only one. */
export class InsertedNumbers {
  private readonly last = new WeakMap<
    ObjectLiteral,
    Pick<Slot, 'plan'> & { value: unknown; taker: Taker }
  >();

  note(slot: Slot, value: unknown, taker: Taker): void {
    this.last.set(holderOf(slot), { plan: slot.plan, value, taker });
  }

  refuseRival(slot: Slot, runner: QueryRunner): void {
    const { entity, plan } = slot;
    const last = this.last.get(holderOf(slot));
    if (last?.plan !== plan || last.value !== plan.column.getEntityValue(entity)) return;
    if ((last.taker.runner ?? runner) !== runner || slot.hasGainedValue())
      throw unsupportedWrite(
        plan.label,
        'another write is inserting this object too, and has numbered it. Await one write of an object before the next, or give each row its own object and embedded objects.',
      );
  }
}

/** The object that has the number as its property. Several entities may share an embedded one. */
function holderOf({ entity, plan: { column } }: Slot): ObjectLiteral {
  const path = column.embeddedMetadata?.propertyPath;
  const embedded = path && valueAt(entity, { path });
  return isEntity(embedded) ? embedded : entity;
}
