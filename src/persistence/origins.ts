import type { ObjectLiteral } from 'typeorm';
import { isSameValue } from '../columns/placeholder.js';
import type { GeneratedColumn } from '../planning/plan.js';
import { setValue, valueOf } from './entity-values.js';

/** Shared by the objects of one write, so that a rollback need not hold on to them. */
export interface Fate {
  isStored: boolean;
  /** Its values went back to their counter, and count as unset. */
  isVoid?: boolean;
}

/** A value that we gave an object, for as long as it may lack a row. */
interface Mark {
  readonly fate: Fate;
  readonly plan: GeneratedColumn;
  readonly value: unknown;
  /** Those of its other columns. */
  readonly next?: Mark;
}

/** Remembers where objects' values came from, which the values themselves do not show. */
export class Origins {
  private readonly marks = new WeakMap<ObjectLiteral, Mark>();
  /** Objects whose row really has a placeholder for its key. */
  private readonly loaded = new WeakSet<ObjectLiteral>();

  isUnset(plan: GeneratedColumn, entity: ObjectLiteral): boolean {
    const value = valueOf(plan.column, entity);
    if (value == null || (!plan.column.isPrimary && this.fateOf(plan, entity)?.isVoid)) return true;
    return (
      isSameValue(value, plan.placeholder?.()) &&
      !(plan.column.isPrimary && this.loaded.has(entity)) &&
      !this.isAhead(plan, entity)
    );
  }

  /** Whether we gave the object this value, and no row has it yet. */
  isAhead(plan: GeneratedColumn, entity: ObjectLiteral): boolean {
    return this.fateOf(plan, entity)?.isStored === false;
  }

  /** See `EntityHooks.isNew`. A plain object that has a placeholder says so on purpose. */
  isNew(keys: readonly GeneratedColumn[], entity: ObjectLiteral): boolean {
    for (const key of keys) {
      if (valueOf(key.column, entity) == null) continue;
      if (this.isAhead(key, entity)) return true;
      if (entity.constructor !== Object && this.isUnset(key, entity))
        setValue(key, entity, undefined);
    }
    return false;
  }

  noteLoaded(keys: readonly GeneratedColumn[], entity: ObjectLiteral): void {
    if (keys.some((key) => valueOf(key.column, entity) != null && this.isUnset(key, entity)))
      this.loaded.add(entity);
  }

  mark(plan: GeneratedColumn, entity: ObjectLiteral, fate: Fate): void {
    const without = (mark?: Mark): Mark | undefined =>
      mark && (mark.plan === plan ? mark.next : { ...mark, next: without(mark.next) });
    this.marks.set(entity, {
      fate,
      plan,
      value: valueOf(plan.column, entity),
      next: without(this.marks.get(entity)),
    });
  }

  unmark(entity: ObjectLiteral): void {
    this.marks.delete(entity);
  }

  private fateOf(plan: GeneratedColumn, entity: ObjectLiteral): Fate | undefined {
    let mark = this.marks.get(entity);
    while (mark && mark.plan !== plan) mark = mark.next;
    return mark && isSameValue(mark.value, valueOf(plan.column, entity)) ? mark.fate : undefined;
  }
}
