import type { EntityManager, QueryRunner, UpdateResult } from 'typeorm';
import type { ColumnPlan, EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { withRunner } from '../storage/sql/statements.js';
import { runsOn } from '../writing/entity-values.js';
import { generateValues } from '../writing/generate.js';
import type { Pipeline } from '../writing/pipeline.js';
import { needsTransaction, ruledColumns } from '../features/numbering/row-rules.js';
import type { UpdateStatement } from './update-statement.js';

/** Runs an UPDATE, a soft delete or a restore. */
export async function update(
  pipeline: Pipeline,
  plan: EntityPlan,
  statement: UpdateStatement,
): Promise<UpdateResult> {
  const { callsListeners, usesTransaction, manager } = statement;
  if (!callsListeners || ruledColumns(plan).length === 0)
    return updateRows(pipeline, plan, statement, callsListeners);
  // Row rules must see what listeners set. And a listener that writes on another connection would
  // wait for the locks of a transaction that only the rules need, so it runs outside that.
  const write = (runner: QueryRunner): Promise<UpdateResult> =>
    statement.announcing(runner, (silent) => updateRows(pipeline, plan, silent, true));
  return usesTransaction
    ? pipeline.parts.transactions.within(manager, write)
    : withRunner(manager, write);
}

async function updateRows(
  pipeline: Pipeline,
  plan: EntityPlan,
  statement: UpdateStatement,
  isHeard: boolean,
): Promise<UpdateResult> {
  const { metadata, columns } = plan;
  const { directValues } = statement;
  const hasDrafts = ({ source, column }: ColumnPlan): boolean =>
    source.rowRule!.leavesEmpty(column);
  // A soft delete or a restore can post a draft, if a gapless number's `when` reads the date of deletion.
  const entity =
    directValues ?? (ruledColumns(plan).some(hasDrafts) ? statement.deletion : undefined);
  // Our timestamps also move where no listener is called, as TypeORM's own do.
  const send = async (on: UpdateStatement): Promise<UpdateResult> => {
    const due = stampsOf(columns).filter(({ column }) => !statement.sets(column));
    return on.run(due.length > 0 ? await stampValues(due, on.manager) : undefined);
  };
  if (!entity) return send(statement);
  const write = (runner: QueryRunner): Promise<UpdateResult> => {
    const own = statement.on(runner);
    return pipeline.run({
      runner,
      inserts: [],
      updates: [{ metadata, entity }],
      byCondition: own,
      generatesWithoutListeners: !!directValues && isHeard,
      send: () => send(own),
      isStoredDespite: () => false,
    });
  };
  return needsTransaction(plan, [entity], true)
    ? pipeline.parts.transactions.within(statement.manager, write)
    : withRunner(statement.manager, write);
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
