import type {
  EntityManager,
  ObjectLiteral,
  QueryRunner,
  UpdateQueryBuilder,
  UpdateResult,
} from 'typeorm';
import { type ColumnPlan, type EntityPlan, isWatched, runsOn } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { withRunner } from '../storage/sql/statements.js';
import { generateValues } from '../writing/generate.js';
import { targetOf } from './builders.js';
import { isPrepared } from './prepared.js';
import { UpdateStatement } from './update-statement.js';
import type { Wrappers } from './wrappers.js';
import type { PathOf, WritePath } from './write-path.js';

type Builder = UpdateQueryBuilder<ObjectLiteral>;

/** Reports to the pipeline what UPDATE events omit: the condition, and listeners being turned off. */
export function wrapUpdates(
  wrappers: Wrappers,
  plans: readonly EntityPlan[],
  pathOf: PathOf,
): void {
  const wrapper = (original: Builder['execute']) =>
    function (this: Builder): Promise<UpdateResult> {
      const path = pathOf(targetOf(this));
      if (!path?.pipeline.takesUpdates(path.plan)) return original.call(this);
      const hasPassed = isPrepared(this.expressionMap.valuesSet);
      return update(path, new UpdateStatement(path.pipeline, path.plan, this, original, hasPassed));
    };
  const users = plans.filter(
    (plan) =>
      isWatched(plan) ||
      stampsOf(plan.columns).length > 0 ||
      plan.columns.some(({ isRewrittenOnUpdate }) => isRewrittenOnUpdate),
  );
  if (users.length === 0) return;
  const wrap = wrappers.neededBy(
    `the values that updates give ${users.map(({ metadata }) => metadata.name).join(', ')}`,
  );
  wrap('UpdateQueryBuilder.execute', wrapper, ['UpdateQueryBuilder.createUpdateExpression']);
  if (users.some(({ metadata }) => metadata.deleteDateColumn))
    wrap('SoftDeleteQueryBuilder.execute', wrapper, [
      'SoftDeleteQueryBuilder.createUpdateExpression',
    ]);
}

/** Runs an UPDATE, a soft delete or a restore. */
async function update(
  { pipeline, plan, features }: WritePath,
  given: UpdateStatement,
): Promise<UpdateResult> {
  const { directValues, manager } = given;
  const { callListeners, useTransaction } = given.builder.expressionMap;
  const entity = directValues ?? (isWatched(plan) ? given.deletion : undefined);
  if (!entity) return sendWithStamps(given);
  const write = async (runner: QueryRunner): Promise<UpdateResult> => {
    const statement = given.copy(runner);
    const result = await pipeline.run({
      manager: runner.manager,
      inserts: [],
      updates: [{ metadata: plan.metadata, entity }],
      isByCondition: true,
      skipsGenerators: !directValues || !callListeners,
      broadcasts: callListeners ? [() => given.announce(runner, 'Before')] : [],
      send: features.reduceRight(
        (proceed, feature) =>
          feature.aroundUpdate ? () => feature.aroundUpdate!(statement, proceed) : proceed,
        () => sendWithStamps(statement),
      ),
    });
    if (callListeners) await given.announce(runner, 'After');
    return result;
  };
  return useTransaction
    ? pipeline.parts.transactions.within(manager, write)
    : withRunner(manager, write);
}

/** Our update timestamps are set even when listeners are off, as `@UpdateDateColumn` is. */
async function sendWithStamps(statement: UpdateStatement): Promise<UpdateResult> {
  const due = stampsOf(statement.plan.columns).filter(({ column }) => !statement.sets(column));
  return statement.run(due.length > 0 ? await stampValues(due, statement.manager) : undefined);
}

export function stampsOf(columns: readonly ColumnPlan[]): ColumnPlan[] {
  return columns.filter(
    (plan) => plan.source.followsEveryUpdate && plan.column.isUpdate && runsOn(plan, 'update'),
  );
}

export async function stampValues(
  stamps: readonly ColumnPlan[],
  manager: EntityManager,
): Promise<Map<ColumnMetadata, unknown>> {
  const values = new Map<ColumnMetadata, unknown>();
  for (const plan of stamps) {
    const { source, column, label } = plan;
    const [value] = await generateValues(
      source,
      source,
      [{ entity: {}, params: source.params, event: 'update', manager, column }],
      label,
    );
    values.set(column, plan.toProperty(value));
  }
  return values;
}
