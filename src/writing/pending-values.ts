import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { getOrCreate } from '../common/collections.js';
import { messageOf, repeatedObject } from '../common/errors.js';
import { dialectOf } from '../dialects/index.js';
import type { ColumnPlan, FilledColumn, Mapping } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { driverErrorOf } from '../storage/sessions/failures.js';
import { repeatedAmong, type Row, runsOf, runsOn, setValue, valueOf } from './entity-values.js';
import type { Transactions } from './transactions.js';
import type { Outcome, ValueRecords } from './value-records.js';
import type { Write } from './write.js';
import { isSameValue } from '../columns/placeholder.js';

/** One column's share of a write. */
interface Pending {
  readonly metadata: EntityMetadata;
  /** The objects that are to get a value, and what each held before. */
  readonly entities: ObjectLiteral[];
  readonly before: unknown[];
  /** The objects that already had an unsaved value of ours. */
  readonly unsaved: ObjectLiteral[];
}

/** What a write's values need from the pipeline. */
export interface ValueContext {
  readonly plans: Mapping['entities'];
  readonly records: ValueRecords;
  readonly transactions: Transactions;
  /** Hears that a write failed on a duplicate key. `isOwn` says that this column's value was the cause. */
  onDuplicate(plan: ColumnPlan, isOwn: boolean): void;
}

/** The generated values of one write. However it ends, no retry can take one of them for a stored row's. */
export class PendingValues {
  /** Whether any object was changed. */
  hasChanges = false;
  private readonly columns = new Map<ColumnPlan, Pending>();
  private readonly expected = new Map<FilledColumn, Set<ObjectLiteral>>();
  private repeated?: Set<ObjectLiteral>;

  /** Call it before the rows get their values. */
  constructor(
    private readonly context: ValueContext,
    private readonly rows: readonly Row[],
    private readonly runner?: QueryRunner,
    private readonly stream?: Outcome,
  ) {
    const { plans, records } = context;
    for (const { metadata, run } of runsOf(rows)) {
      for (const plan of plans.get(metadata)?.columns ?? []) {
        if (!runsOn(plan, 'insert')) continue;
        let pending: Pending | undefined;
        for (let index = 0; index < run.length; index++) {
          const row = run[index]!;
          if (records.isUnset(plan, row.entity))
            expect((pending ??= this.pendingOf(plan, row)), plan, row);
          else if (records.isUnsaved(plan, row.entity))
            this.pendingOf(plan, row).unsaved.push(row.entity);
        }
      }
    }
  }

  /** Notes that an object is to get a value in place of what it holds. */
  expect(plan: ColumnPlan, row: Row): void {
    expect(this.pendingOf(plan, row), plan, row);
  }

  /** Whether the object came without a value for this column. */
  expects(plan: FilledColumn, entity: ObjectLiteral): boolean {
    return getOrCreate(
      this.expected,
      plan,
      () => new Set(this.columns.get(plan as ColumnPlan)?.entities),
    ).has(entity);
  }

  /** Puts a value on an object. A rollback puts `instead` in the place of one that it returns to its counter. */
  set(plan: ColumnPlan, entity: ObjectLiteral, value: unknown, instead?: unknown): void {
    const { runner, stream } = this;
    this.refuseSecondValue(plan, entity, value);
    setValue(plan, entity, value);
    this.hasChanges = true;
    if (!plan.source.generator.transactional || !runner?.isTransactionActive) return;
    if (stream) this.context.records.record(plan, entity, stream);
    else
      this.context.transactions.onRollback(runner, () => setValue(plan, entity, instead), {
        survivesCommit: true,
      });
  }

  /** The objects have their values, and no rows yet. */
  markUnsaved(): void {
    const outcome: Outcome = { state: 'unsaved' };
    for (const [plan, { entities }] of this.columns)
      for (const entity of entities) this.context.records.record(plan, entity, outcome);
  }

  /** Records only what a later write must recognise: values that were assigned ahead, keys that may be rolled back, and adopted keys. */
  markStored({ keys = {}, ownsTransaction }: Pick<Write, 'keys' | 'ownsTransaction'>): void {
    const { runner, stream } = this;
    const { records, transactions } = this.context;
    const outcome: Outcome = { state: 'stored' };
    const mayRollBack = !stream && !!runner?.isTransactionActive;
    const onRollback = (undo: () => void): void =>
      transactions.onRollback(runner!, undo, { survivesCommit: false });
    for (const [plan, pending] of this.columns) {
      const { isPrimary, isGenerated } = plan.column;
      const record = (entities: ObjectLiteral[]): void => {
        for (const entity of entities) records.record(plan, entity, outcome);
      };
      record(pending.unsaved);
      if (isGenerated && keys.stayOffObjects) restore(plan, pending);
      // Recording each key is slow. In the write's own short transaction, the objects can be held until a rollback instead.
      else if (isPrimary && mayRollBack && ownsTransaction && !isGenerated)
        onRollback(() => record(pending.entities));
      else if (isPrimary && (mayRollBack || (isGenerated && !keys.areNeeded)))
        record(pending.entities);
    }
    if (mayRollBack && this.columns.size > 0) onRollback(() => (outcome.state = 'unsaved'));
  }

  /** A value that was assigned ahead may be known elsewhere, so it stays unless it is the cause. */
  takeBack(error: unknown): void {
    for (const [plan, pending] of this.columns) {
      const { metadata, entities, unsaved } = pending;
      const storedValue = (entity: ObjectLiteral): unknown =>
        transformed(plan.column, valueOf(plan.column, entity));
      const collided = isDuplicateOn(error, metadata, plan.column, () =>
        [...entities, ...unsaved].map(storedValue),
      );
      if (isDuplicate(error, metadata)) this.context.onDuplicate(plan, collided);
      if (!plan.source.generator.transactional) {
        restore(plan, pending);
        if (collided) for (const entity of unsaved) restoreValue(plan, entity, undefined);
      } else if (collided) {
        // Without a rollback the others are still theirs, and new ones would leave a gap.
        const taken = `${messageOf(error)} ${driverErrorOf(error).detail}`.split(/[\s'(),=]+/);
        for (const entity of entities)
          if (entities.length === 1 || taken.includes(String(storedValue(entity))))
            restoreValue(plan, entity, undefined);
      }
    }
  }

  /** An object that is listed for two new rows shows only when it already holds the first one's value. */
  private refuseSecondValue(
    { label, column }: ColumnPlan,
    entity: ObjectLiteral,
    value: unknown,
  ): void {
    const held = valueOf(column, entity);
    if (held == null || value == null || isSameValue(held, value)) return;
    if ((this.repeated ??= repeatedAmong(this.rows)).has(entity)) throw repeatedObject(label);
  }

  private pendingOf(plan: ColumnPlan, { metadata }: Row): Pending {
    return (
      this.columns.get(plan) ??
      getOrCreate(this.columns, plan, () => ({ metadata, entities: [], before: [], unsaved: [] }))
    );
  }
}

function expect({ entities, before }: Pending, { column }: ColumnPlan, { entity }: Row): void {
  const held = valueOf(column, entity);
  // Nearly all objects held nothing, and the list then takes no memory.
  if (held !== undefined) before[entities.length] = held;
  entities.push(entity);
}

function restore(plan: ColumnPlan, { entities, before }: Pending): void {
  // Backwards, so that an object that was noted twice ends with what it held first.
  for (let index = entities.length - 1; index >= 0; index--)
    restoreValue(plan, entities[index]!, before[index]);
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

function isDuplicate(error: unknown, { connection }: EntityMetadata): boolean {
  return (
    !!(error as { query?: string } | undefined)?.query &&
    dialectOf(connection)?.classify(error) === 'duplicate'
  );
}

/** Whether an INSERT into this table failed because one of `values` was already in this column. */
export function isDuplicateOn(
  error: unknown,
  metadata: EntityMetadata,
  column: ColumnMetadata,
  values: () => unknown[],
): boolean {
  if (!isDuplicate(error, metadata)) return false;
  const { query } = error as { query: string };
  const dialect = dialectOf(metadata.connection)!;
  const [head = ''] = query
    .slice(query.search(/INSERT|COPY|MERGE/))
    .slice(0, 1000)
    .split(/\s?\(["`]/);
  return (
    head.includes(dialect.syntax.quote(metadata.tableName)) &&
    dialect.isDuplicateOf(error, column, values)
  );
}
