import type { EntityManager } from 'typeorm';
import { ignore } from '../common/time-limit.js';
import type { GenerationContext } from '../generators/id-generator.js';
import type { Bindings } from '../planning/bindings.js';
import type { ValueSource } from '../planning/plan.js';
import type { Database } from '../storage/database.js';
import { AdoptedKeys, type Verdicts } from '../features/adoption/adopted-keys.js';
import type { Row } from './entity-values.js';
import { generateValues } from './generate.js';
import { Generation } from './generation.js';
import { PendingValues, type ValueContext } from './pending-values.js';
import type { Route, Routing } from './routing.js';
import type { Write } from './write.js';

export interface PipelineParts extends ValueContext {
  readonly bindings: Bindings;
  readonly routing: Routing;
  /** Absent on a data source without counters. */
  readonly database?: Database;
  /** Runs before values are generated, and may refuse. */
  admit(manager: EntityManager): void;
}

/** The steps that every write passes. A rule for all writes is written here, once. */
export class Pipeline {
  readonly adoptedKeys: AdoptedKeys;

  constructor(readonly parts: PipelineParts) {
    this.adoptedKeys = new AdoptedKeys(parts.plans, parts.records);
  }

  /** Resolves once every generator is the real one, whose `events` can be trusted. */
  async ready(manager: EntityManager): Promise<void> {
    this.parts.admit(manager);
    await this.parts.bindings.bind();
  }

  async run<Result>(write: Write<Result>): Promise<Result> {
    const { runner } = write;
    await this.ready(runner.manager);
    const values = new PendingValues(this.parts, write.inserts, runner, write.stream);
    // Which supplied ids of adopted keys are stored. The write's INSERTs look that up until it ends.
    const verdicts: Verdicts = new Map();
    const generation = new Generation(
      this.parts,
      this.adoptedKeys,
      write,
      runner.manager,
      values,
      verdicts,
    );
    const forgetVerdicts = generation.hasAdoptedKeys
      ? this.adoptedKeys.open(runner, verdicts)
      : ignore;
    const steps = async (): Promise<Result> => {
      generation.separateEmbeddedObjects();
      if (generation.hasAdoptedKeys) await generation.acceptSuppliedKeys();
      generation.requireValuesWithoutListeners();
      await generation.generateBesideListeners();
      const checks = generation.isRuled ? await generation.applyRowRules() : [];
      // Only generators that must see a gapless number are left for this stage.
      if (generation.isRuled) await generation.generate('last');
      const result = await write.send(values.hasChanges);
      for (const check of checks) await check();
      return result;
    };
    try {
      const result = await (generation.dependsOnTransaction
        ? this.parts.transactions.join(runner, steps)
        : steps());
      values.markStored(write);
      return result;
    } catch (error) {
      if (write.isStoredDespite(error)) values.markStored(write);
      else values.takeBack(error);
      throw error;
    } finally {
      forgetVerdicts();
    }
  }

  /** Only the steps that generate, for objects that are saved later. */
  async assign(rows: readonly Row[], manager: EntityManager): Promise<void> {
    await this.ready(manager);
    const runner = manager.queryRunner;
    const values = new PendingValues(this.parts, rows, runner);
    const generation = new Generation(
      this.parts,
      this.adoptedKeys,
      { inserts: rows, generatesWithoutListeners: true },
      manager,
      values,
    );
    const steps = async (): Promise<void> => {
      generation.separateEmbeddedObjects();
      await generation.generate('first');
      if (!generation.isRuled) return;
      await generation.applyRowRules();
      await generation.generate('last');
    };
    try {
      await (runner && generation.dependsOnTransaction
        ? this.parts.transactions.join(runner, steps)
        : steps());
    } catch (error) {
      values.takeBack(error);
      throw error;
    }
    values.markUnsaved();
  }

  /** Values for no object at all, as the generator makes them. */
  async next(
    source: ValueSource,
    label: string,
    context: GenerationContext<unknown>,
    count: number,
  ): Promise<unknown[]> {
    const { manager } = context;
    const contexts = new Array<typeof context>(count).fill(context);
    const generate = (): Promise<unknown[]> =>
      this.use(source, manager, (route) => generateValues(source, route, contexts, label));
    return source.generator.transactional && manager.queryRunner
      ? this.parts.transactions.join(manager.queryRunner, generate)
      : generate();
  }

  /** Runs `work` with the instance of a generator that serves this call. */
  async use<Result>(
    source: ValueSource,
    manager: EntityManager,
    work: (route: Route) => Promise<Result>,
  ): Promise<Result> {
    await this.ready(manager);
    return this.parts.routing.use(source, manager, false, work);
  }
}
