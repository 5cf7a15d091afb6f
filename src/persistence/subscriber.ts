import type {
  EntityManager,
  EntityMetadata,
  EntitySubscriberInterface,
  InsertEvent,
  ObjectLiteral,
  QueryRunner,
  TransactionCommitEvent,
  UpdateEvent,
} from 'typeorm';
import { groupBy } from '../common/collections.js';
import { ignore } from '../common/time-limit.js';
import type { GenerationEvent } from '../generators/id-generator.js';
import type { ColumnPlan } from '../planning/plan.js';
import type { Assigner } from './assigner.js';
import { type Row, setValue } from './entity-values.js';
import { generateValues } from './generate.js';
import { anyOf } from './typeorm/events.js';

interface Batch {
  readonly rows: Map<ObjectLiteral, Row>;
  readonly done: Promise<void>;
}

/**
 * TypeORM announces all rows of a write in one tick. Rows whose values are at hand get them at
 * once; the first that must wait opens a batch, which the rest join, so the order holds.
 */
export class IdGenSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  private targets = anyOf([]);
  private readonly open = {
    insert: new Map<QueryRunner, Batch>(),
    update: new Map<QueryRunner, Batch>(),
  };

  /** Values that were drawn for a write's rows before its listeners ran. */
  private readonly reserved = new WeakMap<ObjectLiteral, [ColumnPlan, unknown][]>();

  /** Objects whose update may post their row. */
  private readonly posting = new WeakSet<ObjectLiteral>();

  constructor(readonly assigner: Assigner) {}

  /** Takes up the entities that the assigner has plans for by now. */
  listening(): this {
    this.targets = anyOf([...this.assigner.plans.values()].map(({ metadata }) => metadata.target));
    return this;
  }

  listenTo(): string {
    return this.targets;
  }

  /**
   * TypeORM does not wait for us before it calls the application's subscribers. So that those see
   * the same whatever is in stock, values that can be at hand are drawn first, for every row.
   */
  async reserve(rows: readonly Row[], manager: EntityManager): Promise<void> {
    if (!manager.connection.subscribers.some((other) => other !== this && other.beforeInsert))
      return;
    const wanted = rows.flatMap(({ metadata, entity }) => {
      this.reserved.set(entity, []);
      return (this.assigner.plans.get(metadata)?.columns ?? [])
        .filter(
          (plan) =>
            !plan.source.isCustom &&
            plan.source.generator.tryGenerate &&
            this.assigner.needsValue(plan, entity, 'insert'),
        )
        .map((plan) => ({
          plan,
          entity,
          params: plan.source.params,
          event: 'insert' as const,
          manager,
        }));
    });
    for (const [source, contexts] of groupBy(wanted, ({ plan }) => plan.source)) {
      const values = await generateValues(source, contexts, contexts[0]!.plan.label);
      contexts.forEach(({ plan, entity }, index) =>
        this.reserved.get(entity)?.push([plan, plan.toProperty(values[index])]),
      );
    }
  }

  beforeInsert(event: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return this.handle(event, event, 'insert');
  }

  afterLoad(entity: ObjectLiteral, event?: { metadata: EntityMetadata }): void {
    const plan = event && this.assigner.plans.get(event.metadata);
    if (plan) this.assigner.origins.noteLoaded(plan.keys, entity);
  }

  beforeUpdate(event: UpdateEvent<ObjectLiteral>): Promise<void> | undefined {
    if (!event.entity) return undefined;
    // Only `save` has a row for its object.
    if (event.databaseEntity && this.assigner.drafts.unnumbered(event as Row).length > 0)
      this.posting.add(event.entity);
    return this.handle(event as Row, event, 'update');
  }

  afterTransactionCommit({ queryRunner }: TransactionCommitEvent): void {
    if (!queryRunner.isTransactionActive) this.assigner.drafts.forget(queryRunner);
  }

  private useReserved({ entity }: Row): boolean {
    const reserved = this.reserved.get(entity);
    if (!reserved) return false;
    this.reserved.delete(entity);
    // An entity's own listener comes before us, and may have set the value.
    for (const [plan, value] of reserved)
      if (this.assigner.needsValue(plan, entity, 'insert')) setValue(plan, entity, value);
    return true;
  }

  private handle(
    row: Row,
    { queryRunner, manager }: { queryRunner: QueryRunner; manager: EntityManager },
    event: GenerationEvent,
  ): Promise<void> | undefined {
    const joined = this.open[event].get(queryRunner);
    try {
      if (
        !(event === 'insert' && this.useReserved(row)) &&
        !joined &&
        !this.posting.has(row.entity) &&
        this.assigner.tryAssign(row, manager, event)
      )
        return undefined;
    } catch (error) {
      // Thrown here, it would orphan the promises of other subscribers.
      return Promise.reject(error as Error);
    }
    if (joined) {
      joined.rows.set(row.entity, row);
      // The row may belong to another write on this runner, which must wait as well.
      return joined.done;
    }
    const rows = new Map([[row.entity, row]]);
    const done = Promise.resolve().then(async () => {
      this.open[event].delete(queryRunner);
      await this.assigner.assign([...rows.values()], manager, event);
      if (event === 'update')
        await this.assigner.drafts.post(
          [...rows.values()].filter(({ entity }) => this.posting.delete(entity)),
          manager,
        );
    });
    // TypeORM drops the promise when a later listener throws.
    done.catch(ignore);
    this.assigner.journal.guard(queryRunner, done);
    this.open[event].set(queryRunner, { rows, done });
    return done;
  }
}
