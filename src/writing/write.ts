import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { isSameValue } from '../columns/placeholder.js';
import { getOrCreate } from '../common/collections.js';
import { messageOf, repeatedObject } from '../common/errors.js';
import type { GenerationEvent } from '../generators/id-generator.js';
import {
  type ColumnPlan,
  type EntityPlan,
  type FilledColumn,
  type Mapping,
  runsOn,
} from '../planning/plan.js';
import { driverErrorOf } from '../storage/sessions/failures.js';
import { isDuplicate, isDuplicateOn } from './duplicates.js';
import { entitiesOf, repeatedAmong, type Row, runsOf, setValue, valueOf } from './entity-values.js';
import { hasSubscriber } from './listeners.js';
import type { Routing } from './routing.js';
import type { Transactions } from './transactions.js';
import type { Outcome, ValueRecords, ValueState } from './value-records.js';
import type { WriteRequest } from './write-request.js';

/** What the writes of one data source share. */
export interface WriteContext {
  readonly plans: Mapping['entities'];
  readonly records: ValueRecords;
  readonly transactions: Transactions;
  readonly routing: Routing;
  /** Called when a write fails on a duplicate key. `isOwn` means that this column's value was the cause. */
  onDuplicate(plan: ColumnPlan, isOwn: boolean): void;
}

/** The part of a write that concerns one column. */
interface Share {
  readonly metadata: EntityMetadata;
  /** The objects that are to get a value, and what each held before. */
  readonly entities: ObjectLiteral[];
  readonly before: unknown[];
  /** The objects that already had an unsaved value of ours. */
  readonly unsaved: ObjectLiteral[];
}

/**
 * One `save`, `insert`, upsert or `update`, or one chunk of it, and the values that it gives its objects.
 * Whatever the outcome, a retry never mistakes an unsaved value for a stored row's.
 */
export class Write {
  readonly manager: EntityManager;
  /** Absent in an `assign` outside any transaction. */
  readonly runner?: QueryRunner;
  /** The plans of the entities that are inserted, of those that are updated, and of all that the call stores. */
  readonly plans: Record<GenerationEvent | 'all', readonly EntityPlan[]>;
  /** Whether any object was changed. */
  hasChanges = false;
  /** Whether any new object came with a value in a generated column. */
  bringsValues = false;
  private readonly shares = new Map<ColumnPlan, Share>();
  private reserved?: Map<ObjectLiteral, [ColumnPlan, unknown][]>;
  private expected?: Map<FilledColumn, Set<ObjectLiteral>>;
  private repeated?: Set<ObjectLiteral>;

  constructor(
    readonly context: WriteContext,
    readonly request: WriteRequest,
  ) {
    const { manager, inserts, updates = [], later } = request;
    const plansOf = (rows: readonly Row[]): EntityPlan[] =>
      entitiesOf(rows)
        .map((metadata) => context.plans.get(metadata))
        .filter((plan) => !!plan);
    const [insert, update] = [plansOf(inserts), plansOf(updates)];
    const others = later ? plansOf([...later.inserts, ...later.updates]) : [];
    this.plans = { insert, update, all: insert.concat(update, others) };
    this.manager = manager;
    this.runner = manager.queryRunner;
    for (const { metadata, run } of runsOf(inserts))
      for (const plan of context.plans.get(metadata)?.columns ?? [])
        if (runsOn(plan, 'insert')) this.survey(plan, run);
  }

  /** Whether one of the application's subscribers looks at the objects before they are sent. */
  isObserved(event: GenerationEvent): boolean {
    const { broadcasts, inserts, updates = [] } = this.request;
    const [rows, hook] =
      event === 'insert' ? [inserts, 'beforeInsert' as const] : [updates, 'beforeUpdate' as const];
    return (
      !!broadcasts?.length && entitiesOf(rows).some((metadata) => hasSubscriber(metadata, hook))
    );
  }

  /** Notes that an object is to get a value in place of what it holds. */
  expect(plan: ColumnPlan, row: Row): void {
    const { entities, before } = this.shareOf(plan, row);
    const held = valueOf(plan.column, row.entity);
    // Nearly all objects held nothing, and the list then takes no memory.
    if (held !== undefined) before[entities.length] = held;
    entities.push(row.entity);
  }

  /** Whether the object came without a value for this column. */
  expects(plan: FilledColumn, entity: ObjectLiteral): boolean {
    const entities = (): Set<ObjectLiteral> =>
      new Set(this.shares.get(plan as ColumnPlan)?.entities);
    return getOrCreate((this.expected ??= new Map()), plan, entities).has(entity);
  }

  /** Puts a value on an object. If the generator is transactional, a rollback replaces it with `instead`. */
  set(plan: ColumnPlan, entity: ObjectLiteral, value: unknown, instead?: unknown): void {
    const { runner, context, request } = this;
    this.refuseSecondValue(plan, entity, value);
    setValue(plan, entity, value);
    this.hasChanges = true;
    if (!plan.source.generator.transactional || !runner?.isTransactionActive) return;
    if (request.outcome) context.records.record(plan, entity, request.outcome);
    else
      context.transactions.onRollback(runner, restoring(plan, new WeakRef(entity), instead), {
        survivesCommit: true,
      });
  }

  /** Keeps a value for an object until its own listeners, which may set another, have run. */
  reserve(plan: ColumnPlan, entity: ObjectLiteral, value: unknown): void {
    if (!this.request.broadcasts?.length) return this.set(plan, entity, value);
    getOrCreate((this.reserved ??= new Map()), entity, () => []).push([plan, value]);
  }

  /** Sets the reserved values on one object, or on all objects if `only` is absent. */
  giveReserved(only?: ObjectLiteral): void {
    const { reserved, request, context } = this;
    if (!reserved) return;
    for (const entity of only ? [only] : reserved.keys()) {
      for (const [plan, value] of reserved.get(entity) ?? [])
        if (request.isByCondition || context.records.isUnset(plan, entity))
          this.set(plan, entity, value);
      reserved.delete(entity);
    }
  }

  /** The write has succeeded. */
  keepValues(): void {
    if (!this.request.isAhead) return this.markStored();
    const outcome: Outcome = { state: 'unsaved' };
    for (const [plan, { entities }] of this.shares)
      for (const entity of entities) this.context.records.record(plan, entity, outcome);
  }

  /**
   * Takes the values back after a failure. A value assigned ahead of save may be known elsewhere, so it
   * stays unless it caused a duplicate key.
   */
  takeBack(error: unknown): void {
    for (const [plan, share] of this.shares) {
      const { metadata, entities, unsaved } = share;
      const storedValue = (entity: ObjectLiteral): unknown =>
        transformed(plan.column, valueOf(plan.column, entity));
      const collided = isDuplicateOn(error, metadata, plan.column, () =>
        [...entities, ...unsaved].map(storedValue),
      );
      if (isDuplicate(error, metadata)) this.context.onDuplicate(plan, collided);
      if (!plan.source.generator.transactional) {
        this.restore(plan);
        if (collided) for (const entity of unsaved) restoreValue(plan, entity, undefined);
      } else if (collided) {
        // Clear only the duplicates. Without a rollback the other values stay drawn, and new ones would
        // leave a gap.
        const taken = `${messageOf(error)} ${driverErrorOf(error).detail}`.split(/[\s'(),=]+/);
        for (const entity of entities)
          if (entities.length === 1 || taken.includes(String(storedValue(entity))))
            restoreValue(plan, entity, undefined);
      }
    }
  }

  /** Gives the objects back what they held in this column. */
  restore(plan: ColumnPlan): void {
    const { entities = [], before = [] } = this.shares.get(plan) ?? {};
    // Backwards, so that an object that was noted twice ends with what it held first.
    for (let index = entities.length - 1; index >= 0; index--)
      restoreValue(plan, entities[index]!, before[index]);
  }

  private survey(plan: ColumnPlan, rows: readonly Row[]): void {
    const { records } = this.context;
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index]!;
      if (records.isUnset(plan, row.entity)) {
        this.expect(plan, row);
        continue;
      }
      this.bringsValues = true;
      if (records.isUnsaved(plan, row.entity)) this.shareOf(plan, row).unsaved.push(row.entity);
    }
  }

  /** Records only what a later write must recognise: values that were assigned ahead, and keys that may be rolled back or sent again. */
  private markStored(): void {
    const { runner, request } = this;
    const { records, transactions } = this.context;
    const { keys = {}, ownsTransaction } = request;
    const outcome: Outcome = { state: 'stored' };
    const mayRollBack = !request.outcome && !!runner?.isTransactionActive;
    for (const [plan, { entities, unsaved }] of this.shares) {
      const { isPrimary, isGenerated } = plan.column;
      const record = (some: ObjectLiteral[]): void => {
        for (const entity of some) records.record(plan, entity, outcome);
      };
      record(unsaved);
      if (isGenerated && keys.stayOffObjects) this.restore(plan);
      // Recording each key is slow. In the write's own short transaction, the objects can be held until a rollback instead.
      else if (isPrimary && mayRollBack && ownsTransaction && !isGenerated)
        transactions.onRollback(runner, () => record(entities), { survivesCommit: false });
      else if (isPrimary && (mayRollBack || (isGenerated && !keys.areNeeded))) record(entities);
    }
    if (mayRollBack && this.shares.size > 0)
      transactions.onRollback(runner, turning(outcome, 'unsaved'), { survivesCommit: false });
  }

  /** Refuses an object that is listed for two new rows, which shows when it gets a second, different value. */
  private refuseSecondValue(
    { label, column }: ColumnPlan,
    entity: ObjectLiteral,
    value: unknown,
  ): void {
    const held = valueOf(column, entity);
    if (held == null || value == null || isSameValue(held, value)) return;
    if ((this.repeated ??= repeatedAmong(this.request.inserts)).has(entity))
      throw repeatedObject(label);
  }

  private shareOf(plan: ColumnPlan, { metadata }: Row): Share {
    let share = this.shares.get(plan);
    if (!share)
      this.shares.set(plan, (share = { metadata, entities: [], before: [], unsaved: [] }));
    return share;
  }
}

/** Records the keys that an INSERT gave these objects, as `Write` does for the keys that it generates. */
export function noteStoredKeys(
  { plans, records, transactions }: WriteContext,
  runner: QueryRunner | undefined,
  rows: readonly Row[],
): void {
  const outcome: Outcome = { state: 'stored' };
  for (const { metadata, entity } of rows)
    for (const plan of plans.get(metadata)!.columns)
      if (plan.column.isPrimary && !records.isUnset(plan, entity))
        records.record(plan, entity, outcome);
  if (runner?.isTransactionActive)
    transactions.onRollback(runner, turning(outcome, 'unsaved'), { survivesCommit: false });
}

// A transaction keeps these callbacks until it ends. Closures made in a method would keep the `Write` alive.

function restoring(plan: ColumnPlan, held: WeakRef<ObjectLiteral>, value: unknown): () => void {
  return () => {
    const entity = held.deref();
    if (entity) setValue(plan, entity, value);
  };
}

function turning(outcome: Outcome, state: ValueState): () => void {
  return () => (outcome.state = state);
}

function restoreValue(plan: ColumnPlan, entity: ObjectLiteral, before: unknown): void {
  // `save` has taken the placeholder off a key before the pipeline sees the object.
  const hadPlaceholder =
    before === undefined && plan.column.isPrimary && entity.constructor !== Object;
  const value = hadPlaceholder ? plan.placeholder?.() : before;
  try {
    if (valueOf(plan.column, entity) !== value) setValue(plan, entity, value);
  } catch {
    // A frozen object never got a value.
  }
}
