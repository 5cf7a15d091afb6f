import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { ignore } from '../common/time-limit.js';
import type { GenerationContext, GenerationEvent } from '../generators/id-generator.js';
import type { Bindings } from '../planning/bindings.js';
import {
  type EntityPlan,
  isUpdated,
  mayQuery,
  stagesOf,
  type ValueSource,
} from '../planning/plan.js';
import type { Database } from '../storage/database.js';
import { separateEmbeddedObjects } from './embedded-objects.js';
import { entitiesOf, type Row } from './entity-values.js';
import { generateValues } from './generate.js';
import { generate, requireValuesWithoutListeners, reserveForSubscribers } from './generation.js';
import type { Route } from './routing.js';
import type { WriteRequest } from './write-request.js';
import { noteStoredKeys, Write, type WriteContext } from './write.js';

/** What a feature adds to one write. Each hook runs around all that follows it. */
export interface Step {
  beforeListeners?<Result>(proceed: () => Promise<Result>): Promise<Result>;
  /** The listeners have ended, and the generators have given their values. */
  afterListeners?<Result>(proceed: () => Promise<Result>): Promise<Result>;
}

/** A feature that plugs into the pipeline. It sees only the writes of the entities that it serves. */
export interface WriteFeature {
  serves(plan: EntityPlan): boolean;
  /** Returns `undefined` if this write needs no step. */
  stepFor?(write: Write): Step | undefined;
}

export interface PipelineParts extends WriteContext {
  readonly bindings: Bindings;
  readonly features: readonly WriteFeature[];
  /** Absent on a data source without counters. */
  readonly database?: Database;
  /** Runs before values are generated, and throws to refuse the write. */
  admit(manager: EntityManager): void;
}

/** The rows that TypeORM has announced in this tick, on one runner. */
interface Batch extends Record<GenerationEvent, Row[]> {
  readonly done: Promise<void>;
}

/** Gives a write its values. It runs only the steps that the write's entities can need. */
export class Pipeline {
  /** The classes and names of the entities that have a plan. */
  readonly targets: ReadonlySet<unknown>;
  private readonly batches = new Map<QueryRunner, Batch>();
  /** Set while `announce` broadcasts a write's events. It then receives the rows in place of a batch. */
  private announced?: (entity: ObjectLiteral) => Promise<void>;
  /** The `bindings.binding` for which the plans' stages were last computed. */
  private bound?: Promise<void>;
  /** The features that add a step to some entity's writes, and those entities. */
  private stepping: readonly { feature: WriteFeature; served: ReadonlySet<EntityPlan> }[] = [];

  constructor(readonly parts: PipelineParts) {
    this.targets = new Set(Array.from(parts.plans.values(), ({ metadata }) => metadata.target));
  }

  /** Takes a row from the subscriber. Resolves once it has its values. Rows of one tick form one batch. */
  add(runner: QueryRunner, row: Row, event: GenerationEvent): Promise<void> | undefined {
    if (this.announced) return this.announced(row.entity);
    const plan = this.parts.plans.get(row.metadata);
    if (!plan || (event === 'update' && !this.takesUpdates(plan))) return undefined;
    const batch = getOrCreate(this.batches, runner, () => this.openBatch(runner));
    batch[event].push(row);
    return batch.done;
  }

  /** Runs a whole write: listeners, values and, where the request can send them, the rows. */
  async run<Result = void>(request: WriteRequest<Result>): Promise<Result> {
    const binding = this.ready(request.manager, request.inserts, request.updates);
    if (binding) await binding;
    const write = new Write(this.parts, request);
    try {
      const result = await this.perform(write);
      write.keepValues();
      return result as Result;
    } catch (error) {
      if (request.isStored?.()) write.keepValues();
      else write.takeBack(error);
      throw error;
    }
  }

  /** Runs a write that needs no step, since its INSERT gives all values. Only records success or failure. */
  async watch<Result>(
    manager: EntityManager,
    inserts: readonly Row[],
    send: () => Promise<Result>,
  ): Promise<Result> {
    this.parts.admit(manager);
    try {
      return await send();
    } catch (error) {
      new Write(this.parts, { manager, inserts }).takeBack(error);
      throw error;
    } finally {
      noteStoredKeys(this.parts, manager.queryRunner, inserts);
    }
  }

  /** Fills objects that are saved later. */
  assign(rows: readonly Row[], manager: EntityManager): Promise<void> {
    return this.run({ manager, inserts: rows, isAhead: true });
  }

  /** Generates `count` values without an object, and without converting them to a property's type. */
  async next(
    source: ValueSource,
    label: string,
    context: GenerationContext<unknown>,
    count: number,
  ): Promise<unknown[]> {
    const { manager } = context;
    const contexts = new Array<typeof context>(count).fill(context);
    const drawAll = (): Promise<unknown[]> =>
      this.use(source, manager, (route) => generateValues(source, route, contexts, label));
    return source.generator.transactional && manager.queryRunner
      ? this.parts.transactions.join(manager.queryRunner, drawAll)
      : drawAll();
  }

  /** Runs `work` with the instance of a generator that serves this call. */
  async use<Result>(
    source: ValueSource,
    manager: EntityManager,
    work: (route: Route) => Promise<Result>,
  ): Promise<Result> {
    this.parts.admit(manager);
    if (!this.isBound) await this.bind([source]);
    return this.parts.routing.use(source, manager, false, work);
  }

  /** Resolves once these entities' generators are bound. Until then, their `events` are placeholders. */
  ready(
    manager: EntityManager,
    ...lists: (readonly Pick<Row, 'metadata'>[] | undefined)[]
  ): Promise<void> | undefined {
    this.parts.admit(manager);
    if (this.isBound) return undefined;
    const plans = lists
      .flatMap((rows = []) => entitiesOf(rows))
      .flatMap((metadata) => this.parts.plans.get(metadata) ?? []);
    return this.bind(plans.flatMap(({ columns }) => columns.map(({ source }) => source)));
  }

  /** Whether an update of this entity may need anything from us. */
  takesUpdates(plan: EntityPlan): boolean {
    return !this.isBound || isUpdated(plan);
  }

  private get isBound(): boolean {
    return !!this.bound && this.bound === this.parts.bindings.binding;
  }

  private async bind(sources: readonly ValueSource[]): Promise<void> {
    const { bindings, plans, features } = this.parts;
    const { binding } = bindings;
    await bindings.bind(sources);
    for (const plan of plans.values()) Object.assign(plan, stagesOf(plan.columns));
    this.stepping = features
      .filter((feature) => feature.stepFor)
      .map((feature) => ({
        feature,
        served: new Set([...plans.values()].filter((plan) => feature.serves(plan))),
      }))
      .filter(({ served }) => served.size > 0);
    this.bound = binding;
  }

  private stepsOf(write: Write): Step[] {
    const steps: Step[] = [];
    for (const { feature, served } of this.stepping) {
      const step = write.plans.all.some((plan) => served.has(plan)) && feature.stepFor!(write);
      if (step) steps.push(step);
    }
    return steps;
  }

  private perform(write: Write): Promise<unknown> {
    const { request, runner, plans } = write;
    const steps = this.stepsOf(write);
    const send = async (): Promise<unknown> => {
      if (plans.all.some(({ last }) => last.length > 0)) await generate(write, 'last');
      return request.send?.(write.hasChanges);
    };
    const proceed = (): Promise<unknown> =>
      through(steps, 'beforeListeners', async () => {
        await this.announce(write);
        return through(steps, 'afterListeners', send);
      });
    separateEmbeddedObjects(write);
    if (request.skipsGenerators) requireValuesWithoutListeners(write);
    return runner && plans.all.some(mayQuery)
      ? this.parts.transactions.join(runner, proceed)
      : proceed();
  }

  /** Collects the rows of one tick that reach the subscriber without passing one of our wrappers. */
  private openBatch(runner: QueryRunner): Batch {
    const rows: Record<GenerationEvent, Row[]> = { insert: [], update: [] };
    const done = Promise.resolve().then(() => {
      this.batches.delete(runner);
      return this.run({ manager: runner.manager, inserts: rows.insert, updates: rows.update });
    });
    // TypeORM drops the promise where a later listener throws.
    done.catch(ignore);
    return { ...rows, done };
  }

  /** Calls the listeners. The first row to reach our subscriber starts the generators for all rows. */
  private async announce(write: Write): Promise<void> {
    let generating: Promise<void> | undefined;
    const hear = async (): Promise<void> => {
      // The other rows' own listeners come first, and may set a value.
      await Promise.resolve();
      await generate(write, 'first');
    };
    await reserveForSubscribers(write);
    try {
      for (const broadcast of write.request.broadcasts ?? [])
        await this.hearing(broadcast, (entity) => {
          write.giveReserved(entity);
          return (generating ??= hear());
        });
      await (generating ?? generate(write, 'first'));
    } catch (error) {
      // No value may reach an object after the failed write has taken its values back.
      await generating?.catch(ignore);
      throw error;
    }
  }

  private hearing<Result>(broadcast: () => Result, take: Pipeline['announced']): Result {
    const outer = this.announced;
    this.announced = take;
    try {
      return broadcast();
    } finally {
      this.announced = outer;
    }
  }
}

function through<Result>(
  steps: readonly Step[],
  hook: keyof Step,
  last: () => Promise<Result>,
): Promise<Result> {
  return steps.reduceRight(
    (proceed, step) => (step[hook] ? () => step[hook]!(proceed) : proceed),
    last,
  )();
}
