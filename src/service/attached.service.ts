import type { EntityManager, ObjectLiteral } from 'typeorm';
import { closedError } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import type { GenerationContext } from '../generators/id-generator.js';
import { insertAll } from '../persistence/bulk/insert-all.js';
import { followCascades, rowOf } from '../persistence/cascades.js';
import { generateValues, generatorFailure } from '../persistence/generate.js';
import { installWritePath, type WritePath } from '../persistence/install.js';
import { selectTracked } from '../schema/schema-model.js';
import {
  type CounterStatus,
  readStatus,
  resyncCounter,
  type ResyncResult,
} from '../schema/status.js';
import { type AnyNextOptions, checkCount, checkEntities, withoutColumn } from './arguments.js';
import {
  type AssignOptions,
  type CounterStats,
  IdGeneratorService,
  type RefillEvent,
  type TransactionOptions,
} from './id-generator.service.js';
import { Monitor } from './monitor.js';
import { drawFromSequence } from './raw-sequence.js';
import type { Runtime } from './runtime.js';
import { metadataOf, resolveTarget, type Target } from './targets.js';

interface Draw {
  readonly target: Target;
  readonly context: GenerationContext<unknown>;
}

// The overloads are declared once, on the base class. `never` lets one body stand for them all.
/** The service of one data source. */
export class AttachedService extends IdGeneratorService {
  private readonly writePath: WritePath;
  private readonly monitor: Monitor;
  /** Calls without options are resolved once: this is the hot path. */
  private readonly plainDraws = new Map<unknown, Draw>();
  private closing?: Promise<void>;

  constructor(
    private readonly runtime: Runtime,
    logger: IdGenLogger,
  ) {
    super();
    this.writePath = installWritePath(runtime.dataSource, runtime.mapping, runtime.custom);
    this.monitor = new Monitor(
      runtime.sources.counters.plans.values(),
      runtime.settings.warnAt,
      logger,
    );
  }

  async next(wanted: unknown, options?: AnyNextOptions): Promise<never> {
    const draw =
      (options === undefined && this.plainDraws.get(wanted)) || this.resolve(wanted, options);
    const { source, label } = draw.target;
    let value: unknown;
    try {
      if (!source.generator.transactional) value = source.generator.tryGenerate?.(draw.context);
    } catch (error) {
      throw generatorFailure(source, label, error);
    }
    return (value == null ? (await this.draw(draw, 1))[0] : draw.target.toProperty(value)) as never;
  }

  async nextMany(wanted: unknown, count: number, options?: AnyNextOptions): Promise<never[]> {
    checkCount(count);
    const draw = this.resolve(wanted, options);
    return (count === 0 ? [] : await this.draw(draw, count)) as never[];
  }

  async nextSequenceValue(sequenceName: string, options?: { as: 'bigint' }): Promise<never> {
    this.checkOpen();
    return withoutColumn(
      await drawFromSequence(this.runtime, sequenceName),
      `Sequence ${sequenceName}`,
      options?.as,
    ) as never;
  }

  async assign(entityOrEntities: ObjectLiteral, options?: AssignOptions<unknown>): Promise<never> {
    this.checkOpen();
    const entities = (
      Array.isArray(entityOrEntities) ? entityOrEntities : [entityOrEntities]
    ) as ObjectLiteral[];
    checkEntities(entities);
    const roots = [...new Set(entities)].map((entity) =>
      rowOf(metadataOf(this.runtime.dataSource, options?.target ?? entity.constructor), entity),
    );
    await this.writePath.assigner.assign(
      roots.concat(followCascades(roots)),
      this.managerOf(options),
      'insert',
    );
    return entityOrEntities as never;
  }

  async insertAll(
    target: unknown,
    rows: readonly unknown[],
    options?: TransactionOptions,
  ): Promise<never[]> {
    this.checkOpen();
    checkEntities(rows);
    await insertAll(
      this.writePath,
      this.managerOf(options),
      metadataOf(this.runtime.dataSource, target),
      rows as ObjectLiteral[],
    );
    return rows as never[];
  }

  async status(): Promise<CounterStatus[]> {
    const { schema, settings } = this.runtime;
    return schema ? readStatus(schema, settings.warnAt) : [];
  }

  async resync(name?: string): Promise<ResyncResult[]> {
    const { schema } = this.runtime;
    const results: ResyncResult[] = [];
    for (const tracked of selectTracked(schema, name))
      results.push(await resyncCounter(schema!, tracked));
    return results;
  }

  stats(): CounterStats[] {
    return this.monitor.stats();
  }

  onRefill(listener: (event: RefillEvent) => void): () => void {
    this.monitor.listeners.add(listener);
    return () => void this.monitor.listeners.delete(listener);
  }

  /** Gives custom generators their instances. */
  bindGenerators(): Promise<void> {
    return this.runtime.custom.rebind();
  }

  close(): Promise<void> {
    if (!this.closing) this.writePath.uninstall();
    this.plainDraws.clear();
    return (this.closing ??= this.runtime.sources.close());
  }

  private resolve(wanted: unknown, options?: AnyNextOptions): Draw {
    this.checkOpen();
    const target = resolveTarget(this.runtime.dataSource, this.runtime.mapping, wanted, options);
    const managerOf = (): EntityManager => this.managerOf(options);
    const context = {
      entity: options?.entity ?? Object.freeze({}),
      params: target.source.params,
      event: 'insert' as const,
      column: target.column,
      // Read on use, because transaction libraries swap it for each call.
      get manager(): EntityManager {
        return managerOf();
      },
    };
    const draw = { target, context };
    if (options === undefined) this.plainDraws.set(wanted, draw);
    return draw;
  }

  private async draw({ target, context }: Draw, count: number): Promise<unknown[]> {
    const contexts = new Array<GenerationContext<unknown>>(count).fill({ ...context });
    if (target.source.isCustom) await this.writePath.assigner.ready();
    return (await generateValues(target.source, contexts, target.label)).map((value) =>
      target.toProperty(value),
    );
  }

  private managerOf(options?: TransactionOptions): EntityManager {
    return options?.manager ?? this.runtime.dataSource.manager;
  }

  private checkOpen(): void {
    if (this.closing) throw closedError();
  }
}
