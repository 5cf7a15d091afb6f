import type { EntityManager, UpdateResult } from 'typeorm';
import type { ColumnPlan, EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { runsOn } from './entity-values.js';
import { generateValues } from './generate.js';
import type { UpdateStatement } from './typeorm/update-statement.js';

/** Moves our timestamps in the updates that call no `beforeUpdate`, as TypeORM moves its own. */
export async function stampUpdate(
  { columns }: EntityPlan,
  statement: UpdateStatement,
): Promise<UpdateResult> {
  const due = stampsOf(columns).filter(({ column }) => !statement.provides(column));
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
      [{ entity: {}, params: source.params, event: 'update', manager, column }],
      label,
    );
    values.set(column, plan.toProperty(value));
  }
  return values;
}
