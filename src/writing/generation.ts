import type {
  EntityManager,
  EntityMetadata,
  EntitySubscriberInterface,
  ObjectLiteral,
} from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { MovedTablesError, unsupportedWrite } from '../common/errors.js';
import { ignore } from '../common/time-limit.js';
import type { GenerationContext, GenerationEvent } from '../generators/id-generator.js';
import type { ColumnPlan, EntityPlan } from '../planning/plan.js';
import { WATCHES_ONLY } from '../storage/sql/statements.js';
import { type AdoptedKeys, settle, type Verdicts } from '../features/adoption/adopted-keys.js';
import { separateEmbeddedObjects } from './embedded-objects.js';
import { entitiesOf, holdsNothing, runsOn } from './entity-values.js';
import { generateValues } from './generate.js';
import { hasSubscriber, subscribe } from './listeners.js';
import { columnsOf, findNeeds, hasRowRule, type Need, readsEntity, type Stage } from './needs.js';
import type { PendingValues, ValueContext } from './pending-values.js';
import type { Routing } from './routing.js';
import { applyRowRules } from '../features/numbering/row-rules.js';
import type { PartialWrite, Write } from './write.js';

/** Keeps the lists of a large write short, so that they are collected young. */
const ROWS_PER_DRAW = 10_000;

/** The steps that put one write's values on its objects. */
export class Generation {
  /** Whether a generator may run a statement that must not outlive the caller's transaction. */
  readonly dependsOnTransaction: boolean;
  /** Whether any row has a column with a row rule, or shares a table with one that has. */
  readonly isRuled: boolean;
  private readonly inserted: EntityPlan[];
  private readonly updated: EntityPlan[];
  private readonly generates: boolean;
  /** Whether a subscriber of the application looks at the new objects before they are sent. */
  private readonly isObserved: boolean;
  /** Whether adopted keys go on the objects now, and are not left to the INSERT. */
  private readonly drawsKeys: boolean;

  constructor(
    private readonly context: ValueContext & { readonly routing: Routing },
    private readonly adoptedKeys: AdoptedKeys,
    private readonly write: PartialWrite,
    private readonly manager: EntityManager,
    private readonly values: PendingValues,
    /** Absent in `assign`, where no INSERT follows that could draw adopted keys. */
    private readonly verdicts?: Verdicts,
  ) {
    const { inserts, updates = [], later, callListeners, generatesWithoutListeners, keys } = write;
    const plansOf = (entities: EntityMetadata[]): EntityPlan[] =>
      entities.map((metadata) => context.plans.get(metadata)).filter((plan) => !!plan);
    const entities = entitiesOf(inserts);
    this.inserted = plansOf(entities);
    this.updated = plansOf(entitiesOf(updates));
    const reached = [...this.inserted, ...this.updated];
    if (later) reached.push(...plansOf(entitiesOf([...later.inserts, ...later.updates])));
    this.dependsOnTransaction = reached.some(mayQuery);
    this.isRuled = reached.some(
      ({ columns, ofSubclasses }) => !!ofSubclasses?.length || columns.some(hasRowRule),
    );
    this.generates = !!(callListeners || generatesWithoutListeners);
    this.isObserved =
      !!callListeners && entities.some((metadata) => hasSubscriber(metadata, 'beforeInsert'));
    const isRead = this.generates && this.inserted.some(({ columns }) => columns.some(readsEntity));
    this.drawsKeys =
      !verdicts || !!keys?.areNeeded || (!keys?.cannotBeEarly && (this.isObserved || isRead));
  }

  get hasAdoptedKeys(): boolean {
    return this.inserted.some(({ adopted }) => adopted.length > 0);
  }

  separateEmbeddedObjects(): void {
    const { inserts, updates = [], later, stream } = this.write;
    const isEmbedded = ({ columns }: EntityPlan): boolean =>
      columns.some(({ column }) => column.embeddedMetadata);
    if (this.inserted.some(isEmbedded) || this.updated.some(isEmbedded))
      separateEmbeddedObjects(
        this.context,
        inserts.concat(updates, later?.inserts ?? [], later?.updates ?? []),
        stream,
      );
  }

  async acceptSuppliedKeys(): Promise<void> {
    for (const [plan, row] of await this.adoptedKeys.acceptSupplied(
      this.write as Write,
      this.verdicts!,
    )) {
      this.values.expect(plan, row);
      if (this.drawsKeys && !Object.isFrozen(row.entity))
        this.values.set(plan, row.entity, undefined);
    }
  }

  /** With listeners turned off, only adopted keys are generated, as TypeORM would have. Its flag `isGenerated` marks those. */
  requireValuesWithoutListeners(): void {
    if (this.generates) return;
    for (const { metadata, entity } of this.write.inserts)
      for (const plan of this.context.plans.get(metadata)?.columns ?? [])
        if (
          !plan.column.isGenerated &&
          runsOn(plan, 'insert') &&
          !hasRowRule(plan) &&
          holdsNothing(plan.column, entity)
        )
          throw unsupportedWrite(
            plan.label,
            'it has no value, and none is generated with listeners turned off. Turn them on, or call assign() first.',
          );
  }

  /** An entity's own listeners come first and may set a value. Then the application's subscribers see the ids. */
  async generateBesideListeners(): Promise<void> {
    const unsubscribe = this.isObserved
      ? subscribe(this.manager.connection, await this.idSubscriber())
      : undefined;
    try {
      const heard = this.write.callListeners?.();
      // A listener may fail while values are generated, before `heard` is awaited.
      heard?.catch(ignore);
      try {
        await this.generate('first');
      } finally {
        if (heard) await heard;
      }
    } finally {
      unsubscribe?.();
    }
  }

  /** Resolves to the checks that must follow the write. */
  async applyRowRules(): Promise<(() => Promise<void>)[]> {
    const apply = (): ReturnType<typeof applyRowRules> =>
      applyRowRules(this.context, this.write, this.manager, this.values, this.generates);
    try {
      return await apply();
    } catch (error) {
      if (!(error instanceof MovedTablesError)) throw error;
      // The tenant's tables are others than were remembered, so the ids must be drawn again too.
      this.context.routing.forget();
      this.values.takeBack(error);
      await this.generate('first');
      return apply();
    }
  }

  async generate(stage: Stage): Promise<void> {
    if (this.inserted.length > 0)
      await this.draw('insert', (plan) => columnsOf(plan, stage), this.values);
    if (this.updated.length > 0)
      await this.draw('update', (plan) => columnsOf(plan, stage), this.values);
  }

  /**
   * TypeORM does not wait for one subscriber before it calls the next. So counted ids are drawn
   * first, and this subscriber, which comes before the application's, puts them on the objects.
   */
  private async idSubscriber(): Promise<EntitySubscriberInterface<ObjectLiteral>> {
    const isCounted = ({ source, column }: ColumnPlan): boolean =>
      !source.isCustom && (column.isGenerated || !!source.generator.tryGenerate);
    const drawn = new Map<ObjectLiteral, [ColumnPlan, unknown][]>();
    await this.draw('insert', ({ columns }) => columns.filter(isCounted), {
      set: (plan, entity, value) =>
        void getOrCreate(drawn, entity, (): [ColumnPlan, unknown][] => []).push([plan, value]),
    });
    return {
      ...{ [WATCHES_ONLY]: true },
      beforeInsert: ({ entity }) => {
        for (const [plan, value] of drawn.get(entity) ?? [])
          if (this.context.records.isUnset(plan, entity)) this.values.set(plan, entity, value);
      },
    };
  }

  /** Generates every row's first column, then every row's second, and so on, so that each sees the values before it. */
  private async draw(
    event: GenerationEvent,
    among: (plan: EntityPlan) => readonly ColumnPlan[],
    into: Pick<PendingValues, 'set'>,
  ): Promise<void> {
    const { inserts, updates = [], keys } = this.write;
    const [rows, plans] = event === 'insert' ? [inserts, this.inserted] : [updates, this.updated];
    const isWanted = (plan: ColumnPlan): boolean =>
      runsOn(plan, event) && (plan.column.isGenerated ? this.drawsKeys : this.generates);
    const lacksValue = (plan: ColumnPlan, entity: ObjectLiteral): boolean =>
      event === 'update' ||
      (this.context.records.isUnset(plan, entity) &&
        !plan.source.skips?.(entity) &&
        !(keys?.stayOffObjects && plan.column.isGenerated && Object.isFrozen(entity)));
    const columns = plans.map((plan) => among(plan).filter(isWanted));
    // A generator that takes locks, or is the application's, must see its whole batch.
    const step = this.dependsOnTransaction ? rows.length : ROWS_PER_DRAW;
    for (let round = 0; columns.some(({ length }) => length > round); round++) {
      const columnOf = (metadata: EntityMetadata): ColumnPlan | undefined =>
        columns[plans.findIndex((plan) => plan.metadata === metadata)]?.[round];
      for (let start = 0; start < rows.length; start += step)
        for (const need of findNeeds(rows.slice(start, start + step), columnOf, lacksValue))
          (await this.valuesFor(need, event)).forEach((value, index) =>
            into.set(need.plans[index]!, need.entities[index]!, value),
          );
    }
  }

  /** New values for one generator's columns, in the types of their properties. */
  private async valuesFor(
    { source, plans, entities }: Need,
    event: GenerationEvent,
  ): Promise<unknown[]> {
    const { manager, verdicts, write } = this;
    const [first] = plans as [ColumnPlan];
    if (verdicts && source.adoptedKey) {
      const ids = await this.adoptedKeys.draw(first, write.runner!, entities.length, false);
      if (!write.keys?.areNeeded) settle(verdicts, first, ids);
      if (ids.length > 0 || !write.keys?.areNeeded) return ids;
    }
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
    // An INSERT can test that a remembered tenant still has the same tables. COPY cannot.
    const isChecked = !!verdicts && !write.keys?.areNeeded;
    const values = await this.context.routing.use(source, manager, isChecked, (route) =>
      generateValues(source, route, contexts, first.label),
    );
    return values.map((value, index) => plans[index]!.toProperty(value));
  }
}

function mayQuery({ columns, ofSubclasses }: EntityPlan): boolean {
  return (
    !!ofSubclasses ||
    columns.some(({ source }) => source.isCustom || source.generator.transactional)
  );
}
