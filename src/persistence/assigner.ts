import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { compareText } from '../common/text.js';
import { ignore } from '../common/time-limit.js';
import type { CounterPlan } from '../generators/counter/counter-catalog.js';
import type { GenerationContext, GenerationEvent } from '../generators/id-generator.js';
import type { Bindings } from '../planning/bindings.js';
import type { ColumnPlan, Mapping, ValueSource } from '../planning/plan.js';
import { Attempt } from './attempt.js';
import { Drafts } from './drafts.js';
import { type Row, runsOn, setValue } from './entity-values.js';
import { generateValues, generatorFailure, isDue } from './generate.js';
import { type Fate, Origins } from './origins.js';
import { RollbackJournal } from './rollback-journal.js';

interface Batch {
  readonly columns: ColumnPlan[];
  readonly contexts: GenerationContext<unknown>[];
}

/** Puts generated values on entities. Every way of writing goes through here. */
export class Assigner {
  plans: Mapping['entities'] = new Map();
  readonly journal = new RollbackJournal();

  readonly origins = new Origins();
  readonly drafts = new Drafts(this);
  /** The fate of a stream's values, on the runners that have one. Its objects are too many to keep. */
  readonly streams = new WeakMap<QueryRunner, Fate>();
  /** Runs before values are generated, and may refuse. */
  gate: (manager: EntityManager) => void = ignore;
  /** Hears that a value from a counter was already in its column. */
  onCollision: (counter: CounterPlan, label: string) => void = ignore;

  constructor(readonly bindings: Bindings) {}

  /** Resolves once every generator is the real one, whose `events` can be trusted. */
  async ready(manager: EntityManager): Promise<void> {
    this.gate(manager);
    await this.bindings.bind();
  }

  needsValue(plan: ColumnPlan, entity: ObjectLiteral, event: GenerationEvent): boolean {
    return (
      runsOn(plan, event) &&
      (event === 'update' || (this.origins.isUnset(plan, entity) && isDue(plan, entity)))
    );
  }

  /** Sets the values that are at hand, in order, and says whether that was all of them. */
  tryAssign({ metadata, entity }: Row, manager: EntityManager, event: GenerationEvent): boolean {
    for (const plan of this.plans.get(metadata)?.columns ?? []) {
      if (!this.needsValue(plan, entity, event)) continue;
      const { source, column, label } = plan;
      if (event === 'update' || source.generator.transactional) return false;
      let value: unknown;
      try {
        value = source.generator.tryGenerate?.({
          entity,
          params: source.params,
          event,
          manager,
          column,
        });
      } catch (error) {
        throw generatorFailure(source, label, error);
      }
      if (value == null) return false;
      setValue(plan, entity, plan.toProperty(value));
    }
    return true;
  }

  /** Gives new objects their values ahead of save, and remembers that they have no rows. */
  async assignAhead(rows: readonly Row[], manager: EntityManager): Promise<void> {
    await this.ready(manager);
    const attempt = new Attempt(this).add(rows);
    try {
      // A stored draft may be posted by others at the same time.
      await this.drafts.post(
        rows.filter((row) => this.hasStoredKey(row)),
        manager,
      );
      await this.assign(rows, manager, 'insert');
    } catch (error) {
      attempt.failed(error);
      throw error;
    }
    attempt.assigned();
  }

  /** Fills every row's first generated column, then every row's second, and so on. */
  async assign(
    rows: readonly Row[],
    manager: EntityManager,
    event: GenerationEvent,
  ): Promise<void> {
    await this.ready(manager);
    let rounds = 1;
    for (let round = 0; round < rounds; round++) {
      const batches = new Map<ValueSource, Batch>();
      for (const { metadata, entity } of rows) {
        const columns = this.plans.get(metadata)?.columns ?? [];
        rounds = Math.max(rounds, columns.length);
        const plan = columns[round];
        if (!plan || !this.needsValue(plan, entity, event)) continue;
        const batch = getOrCreate(batches, plan.source, newBatch);
        batch.columns.push(plan);
        batch.contexts.push({
          entity,
          params: plan.source.params,
          event,
          manager,
          column: plan.column,
        });
      }
      const ordered = [...batches].sort(([left], [right]) => compareText(left.name, right.name));
      for (const [source, batch] of ordered) await this.fill(source, batch);
    }
  }

  private hasStoredKey({ metadata, entity }: Row): boolean {
    const { columns = [], keys = [] } = this.plans.get(metadata) ?? {};
    return (
      columns.some(({ source, codec }) => source.when && codec) &&
      metadata.hasId(entity) &&
      !keys.some((key) => this.origins.isUnset(key, entity) || this.origins.isAhead(key, entity))
    );
  }

  private async fill(source: ValueSource, { columns, contexts }: Batch): Promise<void> {
    const values = await generateValues(source, contexts, columns[0]!.label);
    const runner = source.generator.transactional ? contexts[0]!.manager.queryRunner : undefined;
    const stream = runner && this.streams.get(runner);
    columns.forEach((plan, index) => {
      const entity: ObjectLiteral = contexts[index]!.entity;
      setValue(plan, entity, plan.toProperty(values[index]));
      if (stream) this.origins.mark(plan, entity, stream);
      else if (runner)
        this.journal.record(runner, () => setValue(plan, entity, undefined), {
          survivesCommit: true,
        });
    });
  }
}

function newBatch(): Batch {
  return { columns: [], contexts: [] };
}
