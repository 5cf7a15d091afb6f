import type { ObjectLiteral } from 'typeorm';
import { isSameValue } from '../columns/placeholder.js';
import type { FilledColumn } from '../planning/plan.js';
import { setValue, valueOf } from './entity-values.js';

/** What has become of a value that we gave an object. */
export type ValueState =
  /** No row has it: it was assigned ahead of save, or its row was rolled back. */
  | 'unsaved'
  /** The object's row has it. */
  | 'stored'
  /** A rollback returned it to its counter, so the object counts as having none. */
  | 'void';

/** Shared by the objects of one write, so that a rollback changes them all without holding on to them. */
export interface Outcome {
  state: ValueState;
}

interface ValueRecord {
  readonly plan: FilledColumn;
  readonly value: unknown;
  readonly outcome: Outcome;
  /** The record of the object's next column. */
  readonly next?: ValueRecord;
}

/** The state of each object's generated values, which the values themselves do not show. */
export class ValueRecords {
  private readonly records = new WeakMap<ObjectLiteral, ValueRecord>();

  /** Absent where the value is the application's own, and for most stored values: see `Write.markStored`. */
  stateOf(plan: FilledColumn, entity: ObjectLiteral): ValueState | undefined {
    let record = this.records.get(entity);
    while (record && record.plan !== plan) record = record.next;
    return record && isSameValue(record.value, valueOf(plan.column, entity))
      ? record.outcome.state
      : undefined;
  }

  record(plan: FilledColumn, entity: ObjectLiteral, outcome: Outcome): void {
    const others = (record?: ValueRecord): ValueRecord | undefined =>
      record && (record.plan === plan ? record.next : { ...record, next: others(record.next) });
    const value = valueOf(plan.column, entity);
    this.records.set(entity, { plan, value, outcome, next: others(this.records.get(entity)) });
  }

  /** A class's placeholder, as in `id = 0`, counts as unset unless we know the value to be real. */
  isUnset(plan: FilledColumn, entity: ObjectLiteral): boolean {
    const value = valueOf(plan.column, entity);
    if (value == null) return true;
    const state = this.stateOf(plan, entity);
    return state ? state === 'void' : isSameValue(value, plan.placeholder?.());
  }

  isUnsaved(plan: FilledColumn, entity: ObjectLiteral): boolean {
    return this.stateOf(plan, entity) === 'unsaved';
  }

  /**
   * Whether `save` must insert an object without looking for its row. Takes the placeholder off a
   * class's key. A plain object that has the same value names that row on purpose.
   */
  isNew(keys: readonly FilledColumn[], entity: ObjectLiteral): boolean {
    for (const key of keys) {
      if (valueOf(key.column, entity) == null) continue;
      if (this.isUnsaved(key, entity)) return true;
      if (entity.constructor !== Object && this.isUnset(key, entity))
        setValue(key, entity, undefined);
    }
    return false;
  }

  /** A loaded object's key is real, even where it equals the placeholder. */
  noteLoaded(keys: readonly FilledColumn[], entity: ObjectLiteral): void {
    for (const key of keys)
      if (valueOf(key.column, entity) != null && this.isUnset(key, entity))
        this.record(key, entity, { state: 'stored' });
  }
}
