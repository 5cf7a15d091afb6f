import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { holderOf } from '../columns/cells.js';
import { isSameValue } from '../columns/placeholder.js';
import { getOrCreate } from '../common/collections.js';
import type { FilledColumn } from '../planning/plan.js';
import { setValue, valueOf } from './entity-values.js';

/** What has become of a value that we gave an object. */
export type ValueState =
  /** No row has it: it was assigned ahead of save, or its row was rolled back. */
  | 'unsaved'
  /** The object's row has it. */
  | 'stored'
  /** A rollback returned it to its counter, so the property counts as unset. */
  | 'void';

/** Shared by the objects of one write, so that a rollback changes them all without holding on to them. */
export interface Outcome {
  state: ValueState;
}

/** The transaction in which one write took values that commit or roll back with it. */
export interface Taker {
  /** Absent once the transaction has ended, or was rolled back to before the write. */
  runner?: QueryRunner;
  /** The values were assigned ahead of their write. */
  readonly isAhead: boolean;
  /** The stored rows that the values are meant for. */
  readonly rows: string[];
}

/** Where a transactional value came from. `detail` is private to its generator. */
export interface Origin {
  readonly taker: Taker;
  readonly detail?: unknown;
}

interface ValueRecord {
  readonly plan: FilledColumn;
  readonly value: unknown;
  readonly outcome: Outcome;
  readonly origin?: Origin;
  /** The record of the object's next column. */
  readonly next?: ValueRecord;
}

/** Records the state of each generated value (unsaved, stored or void), which the value does not show. */
export class ValueRecords {
  /** Keyed by the object that has the property, which may be an embedded one shared by several entities. */
  private readonly byObject = new WeakMap<ObjectLiteral, ValueRecord>();
  /** The values that a transaction has given to stored rows, which TypeORM may not have written yet. */
  private readonly byRow = new WeakMap<QueryRunner, Map<string, unknown>>();

  /** Absent where the value is the application's own, and for most stored values: see `Write.markStored`. */
  stateOf(plan: FilledColumn, entity: ObjectLiteral): ValueState | undefined {
    return this.recordOf(plan, entity)?.outcome.state;
  }

  originOf(plan: FilledColumn, entity: ObjectLiteral): Origin | undefined {
    return this.recordOf(plan, entity)?.origin;
  }

  record(
    plan: FilledColumn,
    entity: ObjectLiteral,
    outcome: Outcome,
    origin: Origin | undefined = this.originOf(plan, entity),
  ): void {
    const others = (record?: ValueRecord): ValueRecord | undefined =>
      record && (record.plan === plan ? record.next : { ...record, next: others(record.next) });
    const holder = holderOf(plan.column, entity);
    const value = valueOf(plan.column, entity);
    this.byObject.set(holder, {
      plan,
      value,
      outcome,
      origin,
      next: others(this.byObject.get(holder)),
    });
  }

  /** `row` is any string that uniquely identifies one column of one stored row. */
  recordForRow(taker: Taker, row: string, value: unknown): void {
    if (!taker.runner) return;
    getOrCreate(this.byRow, taker.runner, () => new Map<string, unknown>()).set(row, value);
    taker.rows.push(row);
  }

  valueForRow(runner: QueryRunner, row: string): unknown {
    return this.byRow.get(runner)?.get(row);
  }

  /** Gives the function to call when the taker's transaction ends. */
  ending(taker: Taker): () => void {
    return () => {
      for (const row of taker.rows.splice(0)) this.byRow.get(taker.runner!)?.delete(row);
      taker.runner = undefined;
    };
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
   * Whether `save` must insert an object without looking up its row. Also clears a placeholder from a class
   * instance's key. On a plain object, the same value is a real key.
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

  private recordOf(plan: FilledColumn, entity: ObjectLiteral): ValueRecord | undefined {
    let record = this.byObject.get(holderOf(plan.column, entity));
    while (record && record.plan !== plan) record = record.next;
    return record && isSameValue(record.value, valueOf(plan.column, entity)) ? record : undefined;
  }
}
