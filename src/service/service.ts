import type { EntityManager, ObjectLiteral } from 'typeorm';
import { generatorFailure, invalidArgument } from '../common/errors.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import { auditSeries, seriesNamed } from '../features/numbering/audit/audit.js';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import { readStatus, resyncNamed } from '../schema/status.js';
import { followCascades, rowOf } from '../writing/cascades.js';
import {
  type AnyNextOptions,
  checkCount,
  checkEntities,
  checkNextNumber,
  checkSource,
  withoutColumn,
} from './arguments.js';
import type { Backend, Draw } from './backend.js';
import {
  type AssignOptions,
  type AuditOptions,
  type CounterStats,
  IdGeneratorService,
  type RefillEvent,
  type SchemaOptions,
  type StreamOptions,
  type TransactionOptions,
} from './id-generator.service.js';
import { resolveTarget, withCountedProperty, withSettable } from './targets.js';

// Shared, since `/testing` may come from the package's other build.
const RESET = Symbol.for('nestjs-idgen.reset');

// The overloads are declared once, on the base class. `never` lets one body stand for them all.
/** The one implementation of the service. */
export class Service extends IdGeneratorService {
  constructor(private readonly backend: Backend) {
    super();
  }

  async next(wanted: unknown, options?: AnyNextOptions): Promise<never> {
    const draw =
      (options === undefined && this.backend.draws.get(wanted)) || this.resolve(wanted, options);
    const { source, label } = draw.target;
    let value: unknown;
    try {
      if (!source.generator.transactional)
        value = draw.pipeline.parts.routing
          .known(source, draw.context)
          ?.generator.tryGenerate?.(draw.context);
    } catch (error) {
      throw generatorFailure(source, label, error);
    }
    // An `await` in here would slow every call, even those that never reach it.
    return (
      value == null ? this.draw(draw, 1).then(([first]) => first) : draw.target.toProperty(value)
    ) as never;
  }

  async nextMany(wanted: unknown, count: number, options?: AnyNextOptions): Promise<never[]> {
    checkCount(count);
    const draw = this.resolve(wanted, options);
    return (count === 0 ? [] : await this.draw(draw, count)) as never[];
  }

  async nextSequenceValue(sequenceName: string, options?: { as: 'bigint' }): Promise<never> {
    this.backend.open();
    return withoutColumn(
      await this.backend.drawFromSequence(sequenceName),
      `Sequence ${sequenceName}`,
      options?.as,
    ) as never;
  }

  async assign(entityOrEntities: ObjectLiteral, options?: AssignOptions<unknown>): Promise<never> {
    const { pipeline } = this.backend.open();
    const entities = (
      Array.isArray(entityOrEntities) ? entityOrEntities : [entityOrEntities]
    ) as ObjectLiteral[];
    checkEntities(entities);
    const roots = [...new Set(entities)].map((entity) =>
      rowOf(this.backend.metadataOf(options?.target ?? entity.constructor), entity),
    );
    await pipeline.assign(roots.concat(followCascades(roots)), this.managerOf(options));
    return entityOrEntities as never;
  }

  async insertAll(
    target: unknown,
    rows: readonly unknown[],
    options?: TransactionOptions,
  ): Promise<never[]> {
    this.backend.open();
    checkEntities(rows);
    await this.backend.insertAll(
      this.backend.metadataOf(target),
      rows as ObjectLiteral[],
      this.managerOf(options),
    );
    return rows as never[];
  }

  override async insertStream(
    target: unknown,
    rows: unknown,
    options: StreamOptions = {},
  ): Promise<number> {
    this.backend.open();
    checkSource(rows);
    return this.backend.insertStream(
      this.backend.metadataOf(target),
      rows,
      this.managerOf(options),
      options,
    );
  }

  async status(options?: SchemaOptions): Promise<CounterStatus[]> {
    const schema = await this.backend.schemaModel(options?.schema);
    return schema ? readStatus(schema, this.backend.open().settings.warnAt) : [];
  }

  async resync(
    nameOrOptions?: string | SchemaOptions,
    more?: SchemaOptions,
  ): Promise<ResyncResult[]> {
    const [name, options] =
      typeof nameOrOptions === 'object' ? [undefined, nameOrOptions] : [nameOrOptions, more];
    return resyncNamed(await this.backend.schemaModel(options?.schema), name);
  }

  override async audit(target: unknown, options: AuditOptions = {}): Promise<AuditReport> {
    const model = await this.backend.schemaModel(options.schema);
    const metadata = typeof target === 'string' ? target : this.backend.metadataOf(target);
    const plans = seriesNamed(model?.ownCounts, metadata, options.property);
    if (plans.length > 1 && new Set(plans.map(({ rules }) => rules.name)).size > 1)
      throw invalidArgument('The entity has several gapless numbers. Pass options.property.');
    return auditSeries(plans, options);
  }

  override async peek(wanted: unknown, options?: AnyNextOptions): Promise<never> {
    const { target, context, pipeline } = this.resolve(
      wanted,
      withCountedProperty(this.backend, wanted, options),
    );
    return target.toProperty(
      await withSettable(pipeline, target, context.manager, (generator) =>
        generator.peek({ ...context }),
      ),
    ) as never;
  }

  override async setNext(
    wanted: unknown,
    number: number | bigint,
    options?: AnyNextOptions,
  ): Promise<void> {
    checkNextNumber(number);
    const { target, context, pipeline } = this.resolve(
      wanted,
      withCountedProperty(this.backend, wanted, options),
    );
    const set = (manager: EntityManager): Promise<void> =>
      withSettable(pipeline, target, manager, async (generator) => {
        await generator.setNext({ ...context, manager }, BigInt(number));
        // A number that its column cannot hold would stop the series for good.
        target.toProperty(await generator.peek({ ...context, manager }));
      });
    await (target.source.generator.transactional
      ? pipeline.parts.transactions.within(context.manager, ({ manager }) => set(manager))
      : set(context.manager));
  }

  stats(): CounterStats[] {
    return this.backend.monitor.stats();
  }

  onRefill(listener: (event: RefillEvent) => void): () => void {
    this.backend.monitor.listeners.add(listener);
    return () => void this.backend.monitor.listeners.delete(listener);
  }

  [RESET](): Promise<void> {
    return this.backend.reset();
  }

  private resolve(wanted: unknown, options?: AnyNextOptions): Draw {
    const target = resolveTarget(this.backend, wanted, options);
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
    const draw = { target, context, pipeline: this.backend.open().pipeline };
    if (options === undefined) this.backend.draws.set(wanted, draw);
    return draw;
  }

  private async draw({ target, context, pipeline }: Draw, count: number): Promise<unknown[]> {
    const values = await pipeline.next(target.source, target.label, { ...context }, count);
    return values.map((value) => target.toProperty(value));
  }

  private managerOf(options?: TransactionOptions): EntityManager {
    return options?.manager ?? this.backend.manager;
  }
}

/**
 * For an application's tests: drops all cached ids, and sets the counters of empty tables back, so that
 * their next id is the first. Nothing else may be writing.
 */
export async function resetIdGen(ids: IdGeneratorService): Promise<void> {
  const reset = (ids as Partial<Service> | undefined)?.[RESET];
  if (!reset)
    throw invalidArgument(
      'resetIdGen needs the service of IdGenModule or attachIdGen. Pass app.get(IdGeneratorService).',
    );
  await reset.call(ids);
}
