import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { compareText } from '../common/text.js';
import type { ColumnPlan, EntityPlan, ValueSource } from '../planning/plan.js';
import { runsOf, type Row } from './entity-values.js';

/** The objects that need a value from one source, in the order of their rows. */
export interface Need {
  readonly source: ValueSource;
  readonly plans: ColumnPlan[];
  readonly entities: ObjectLiteral[];
}

/**
 * When in a write a column gets its value. Those with a row rule, such as document numbers, wait
 * for the listeners, which may change what they read.
 */
export type Stage = 'first' | 'ruled' | 'last';

export function hasRowRule({ source }: ColumnPlan): boolean {
  return !!source.rowRule && !source.isCustom;
}

export function readsEntity({ source }: ColumnPlan): boolean {
  return !!(source.isCustom || source.readsEntity);
}

/** The columns of one stage, in the order in which they are generated. */
export function columnsOf({ columns }: EntityPlan, stage: Stage): readonly ColumnPlan[] {
  const firstRuled = columns.findIndex(hasRowRule);
  if (firstRuled < 0) return stage === 'first' ? columns : [];
  const stageOf = (plan: ColumnPlan, index: number): Stage =>
    hasRowRule(plan) ? 'ruled' : index > firstRuled && readsEntity(plan) ? 'last' : 'first';
  return columns.filter((plan, index) => stageOf(plan, index) === stage);
}

/** The needs of one column of each row, which `columnOf` picks for the row's entity. */
export function findNeeds(
  rows: readonly Row[],
  columnOf: (metadata: EntityMetadata) => ColumnPlan | undefined,
  lacksValue: (plan: ColumnPlan, entity: ObjectLiteral) => boolean,
): Need[] {
  const needs: Need[] = [];
  for (const { metadata, run } of runsOf(rows)) {
    const plan = columnOf(metadata);
    if (!plan) continue;
    let need = needs.find(({ source }) => source === plan.source);
    for (let index = 0; index < run.length; index++) {
      const { entity } = run[index]!;
      if (!lacksValue(plan, entity)) continue;
      if (!need) needs.push((need = { source: plan.source, plans: [], entities: [] }));
      need.plans.push(plan);
      need.entities.push(entity);
    }
  }
  // Generators that take locks then take them in one order.
  if (needs.length > 1)
    needs.sort((left, right) => compareText(left.source.name, right.source.name));
  return needs;
}
