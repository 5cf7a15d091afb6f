import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { getOrCreate } from '../common/collections.js';
import { dialectOf } from '../dialects/index.js';
import type { CounterPlan } from '../generators/counter/counter-catalog.js';
import type { ColumnPlan, Mapping } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { type Row, runsOn, setValue, valueOf } from './entity-values.js';
import type { Origins } from './origins.js';
import type { RollbackJournal } from './rollback-journal.js';

/** The objects of one write whose column was unset, with what it held, or held a value of ours. */
interface Blanks {
  readonly metadata: EntityMetadata;
  readonly entities: ObjectLiteral[];
  readonly before: unknown[];
  readonly ahead: ObjectLiteral[];
}

interface Context {
  readonly plans: Mapping['entities'];
  readonly origins: Origins;
  readonly journal: RollbackJournal;
  onCollision(counter: CounterPlan, label: string): void;
}

/** One try at inserting objects. However it ends, no retry can take our value for a stored row's. */
export class Attempt {
  private readonly blanks = new Map<ColumnPlan, Blanks>();

  constructor(private readonly assigner: Context) {}

  /** Call it before the rows get their values. */
  add(rows: Iterable<Row>): this {
    const { plans, origins } = this.assigner;
    for (const { metadata, entity } of rows) {
      for (const plan of plans.get(metadata)?.columns ?? []) {
        const isUnset = origins.isUnset(plan, entity);
        if (!runsOn(plan, 'insert') || !(isUnset || origins.isAhead(plan, entity))) continue;
        const blanks = getOrCreate(this.blanks, plan, (): Blanks => ({
          metadata,
          entities: [],
          before: [],
          ahead: [],
        }));
        (isUnset ? blanks.entities : blanks.ahead).push(entity);
        if (isUnset) blanks.before.push(valueOf(plan.column, entity));
      }
    }
    return this;
  }

  /** The objects have their values, and no rows yet. */
  assigned(): void {
    const fate = { isStored: false };
    for (const [plan, { entities }] of this.blanks)
      for (const entity of entities) this.assigner.origins.mark(plan, entity, fate);
  }

  /** `runner` has the transaction that may still roll back, if there is one. */
  stored(runner: QueryRunner | undefined): void {
    const { origins, journal } = this.assigner;
    const fate = { isStored: true };
    for (const { ahead } of this.blanks.values())
      for (const entity of ahead) origins.unmark(entity);
    if (!runner?.isTransactionActive) return;
    for (const [plan, { entities, ahead }] of this.blanks)
      if (plan.column.isPrimary)
        for (const entity of entities.concat(ahead)) origins.mark(plan, entity, fate);
    journal.record(runner, () => (fate.isStored = false), { survivesCommit: false });
  }

  /** Takes the values back. One that was assigned ahead may be known elsewhere, and stays unless it is the cause. */
  failed(error: unknown): void {
    for (const [plan, { metadata, entities, before, ahead }] of this.blanks) {
      const values = (): unknown[] =>
        [...entities, ...ahead].map((entity) =>
          transformed(plan.column, valueOf(plan.column, entity)),
        );
      const collided = isDuplicateOn(error, metadata, plan.column, values);
      if (collided && plan.source.counter)
        this.assigner.onCollision(plan.source.counter, plan.label);
      // Without a rollback it is still ours, and a new one would leave a gap.
      if (plan.source.generator.transactional) continue;
      entities.forEach((entity, index) => takeBack(plan, entity, before[index]));
      if (collided) for (const entity of ahead) takeBack(plan, entity, undefined);
    }
  }
}

function takeBack(plan: ColumnPlan, entity: ObjectLiteral, before: unknown): void {
  // `save` has unset a key's placeholder by the time that it is looked at here.
  const value =
    before === undefined && plan.column.isPrimary && entity.constructor !== Object
      ? plan.placeholder?.()
      : before;
  try {
    if (valueOf(plan.column, entity) !== value) setValue(plan, entity, value);
  } catch {
    // A frozen object never got a value.
  }
}

function isDuplicateOn(
  error: unknown,
  metadata: EntityMetadata,
  column: ColumnMetadata,
  values: () => unknown[],
): boolean {
  const { query } = (error ?? {}) as { query?: string };
  if (!query) return false;
  const dialect = dialectOf(metadata.connection);
  if (dialect?.classify(error) !== 'duplicate') return false;
  const [head = ''] = query
    .slice(query.search(/INSERT|COPY/))
    .slice(0, 1000)
    .split(/\s?\(["`]/);
  return (
    head.includes(dialect.syntax.quote(metadata.tableName)) &&
    dialect.isDuplicateOf(error, column, values)
  );
}
