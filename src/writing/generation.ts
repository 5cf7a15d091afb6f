import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { noValueWithoutListeners } from '../common/errors.js';
import { compareText } from '../common/text.js';
import type { GenerationContext, GenerationEvent } from '../generators/id-generator.js';
import {
  type ColumnPlan,
  type EntityPlan,
  mayQuery,
  readsEntity,
  runsOn,
  type ValueSource,
} from '../planning/plan.js';
import { holdsNothing, type Row, runsOf } from './entity-values.js';
import { generateValues } from './generate.js';
import type { Write } from './write.js';

/** Keeps a large write's temporary arrays short, so that V8 collects them in the young generation. */
const ROWS_PER_DRAW = 10_000;

/** The objects that need a value from one source, in the order of their rows. */
export interface Need {
  readonly source: ValueSource;
  readonly plans: ColumnPlan[];
  readonly entities: ObjectLiteral[];
}

/** Which values to draw, from where, and where they go. */
export interface Drawing {
  readonly event: GenerationEvent;
  columnsOf(plan: EntityPlan): readonly ColumnPlan[];
  /** Default: `Write.set`. */
  put?(plan: ColumnPlan, entity: ObjectLiteral, value: unknown): void;
  /** Default: `generatedValues`. */
  valuesFor?(need: Need): Promise<unknown[]>;
  /** Default: none. */
  skips?(entity: ObjectLiteral): boolean;
}

/** Generates the columns of one stage. The `last` stage has those that may read a value set by a step. */
export async function generate(write: Write, stage: 'first' | 'last'): Promise<void> {
  write.giveReserved();
  if (write.request.skipsGenerators) return;
  for (const event of ['insert', 'update'] as const)
    if (write.plans[event].some((plan) => plan.generatesOn[event]))
      await draw(write, { event, columnsOf: (plan) => plan[stage] });
}

/**
 * Draws the values that do not depend on the object, before any listener runs. TypeORM does not await one
 * subscriber before calling the next, so ours, which runs first, must set them synchronously for the
 * application's subscribers to see them.
 */
export async function reserveForSubscribers(write: Write): Promise<void> {
  const event = write.request.isByCondition ? 'update' : 'insert';
  if (write.request.skipsGenerators || !write.isObserved(event)) return;
  const needsNoObject = ({ source }: ColumnPlan): boolean =>
    !source.isCustom && (event === 'update' || !!source.generator.tryGenerate);
  await draw(write, {
    event,
    columnsOf: ({ first }) => first.filter(needsNoObject),
    put: (plan, entity, value) => write.reserve(plan, entity, value),
  });
}

export function requireValuesWithoutListeners({ request, context }: Write): void {
  for (const { metadata, entity } of request.inserts) {
    const { first = [], last = [] } = context.plans.get(metadata) ?? {};
    for (const plan of [...first, ...last])
      if (runsOn(plan, 'insert') && holdsNothing(plan.column, entity))
        throw noValueWithoutListeners(plan.label);
  }
}

/** Draws every row's first column, then every row's second, and so on, so that each sees the values before it. */
export async function draw(write: Write, drawing: Drawing): Promise<void> {
  const { event } = drawing;
  const { inserts, updates = [] } = write.request;
  const rows = event === 'insert' ? inserts : updates;
  const plans = write.plans[event];
  const lacksValue = (plan: ColumnPlan, entity: ObjectLiteral): boolean =>
    event === 'update' ||
    (write.context.records.isUnset(plan, entity) &&
      !plan.source.skips?.(entity) &&
      !drawing.skips?.(entity));
  const put = drawing.put ?? write.set.bind(write);
  const columns = plans.map((plan) => drawing.columnsOf(plan).filter((one) => runsOn(one, event)));
  // A generator that takes locks, or is the application's, must see its whole batch.
  const step = plans.some(mayQuery) ? rows.length : ROWS_PER_DRAW;
  for (let round = 0; columns.some(({ length }) => length > round); round++) {
    const columnOf = (metadata: EntityMetadata): ColumnPlan | undefined =>
      columns[plans.findIndex((plan) => plan.metadata === metadata)]?.[round];
    for (let start = 0; start < rows.length; start += step)
      for (const need of findNeeds(rows.slice(start, start + step), columnOf, lacksValue)) {
        const values = await (drawing.valuesFor?.(need) ?? generatedValues(write, need, event));
        values.forEach((value, index) => put(need.plans[index]!, need.entities[index]!, value));
      }
  }
}

/** New values from one generator, in the types of their properties. */
export async function generatedValues(
  { manager, request, context }: Write,
  { source, plans, entities }: Need,
  event: GenerationEvent,
): Promise<unknown[]> {
  const [first] = plans as [ColumnPlan];
  const contextOf = (entity: ObjectLiteral, index: number): GenerationContext<unknown> => ({
    entity,
    params: source.params,
    event,
    manager,
    column: plans[index]!.column,
  });
  // A context for each of a million rows would take more memory than their values.
  const contexts = readsEntity(first)
    ? entities.map(contextOf)
    : new Array<GenerationContext<unknown>>(entities.length).fill(contextOf(entities[0]!, 0));
  // A cached route is safe only if the INSERT goes through our wrapper, which checks that it is still valid.
  const isChecked = !!request.send && !request.keys?.areNeeded;
  const values = await context.routing.use(source, manager, isChecked, (route) =>
    generateValues(source, route, contexts, first.label),
  );
  return values.map((value, index) => plans[index]!.toProperty(value));
}

/** Groups the objects that lack a value by source. `columnOf` picks the column for each entity. */
function findNeeds(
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
  // Sorted, so that generators take their locks in the same order in every write.
  if (needs.length > 1)
    needs.sort((left, right) => compareText(left.source.name, right.source.name));
  return needs;
}
