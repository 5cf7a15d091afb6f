import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { unsupportedWrite } from '../common/errors.js';
import type { Slot } from '../generators/extensions.js';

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

  note({ entity, plan }: Slot, value: unknown, taker: Taker): void {
    this.last.set(entity, { plan, value, taker });
  }

  refuseRival(slot: Slot, runner: QueryRunner): void {
    const { entity, plan } = slot;
    const last = this.last.get(entity);
    if (last?.plan !== plan || last.value !== plan.column.getEntityValue(entity)) return;
    if ((last.taker.runner ?? runner) !== runner || slot.hasGainedValue())
      throw unsupportedWrite(
        plan.label,
        'another write is inserting this object too, and has numbered it. Await one write of an object before the next, or give each row its own object.',
      );
  }
}
