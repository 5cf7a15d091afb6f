import type { EntityManager, ObjectLiteral } from 'typeorm';
import { generatorFailure, invalidArgument } from '../common/errors.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import { followCascades, rowOf } from '../writing/cascades.js';
import {
  type AnyNextOptions,
  checkCount,
  checkEntities,
  checkNextNumber,
  checkSource,
  withoutColumn,
} from './arguments.js';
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
import type { Monitor } from './monitor.js';
import type { Draw, Runtime } from './runtime.js';
import { resolveTarget, withCountedProperty, withSettable } from './targets.js';

// `Symbol.for`, since `/testing` may be loaded from the package's other build (ESM or CJS).
const RESET = Symbol.for('nestjs-idgen.reset');

// The overloads are declared once, on the base class. Returning `never` lets one body satisfy them all.
/** The one implementation of the service. */
export class Service extends IdGeneratorService {
  constructor(
    /** Throws where the service is closed. */
    private readonly open: () => Runtime,
    private readonly monitor: Monitor,
  ) {
    super();
  }

  async next(wanted: unknown, options?: AnyNextOptions): Promise<never> {
    const { draws, pipeline } = this.open();
    const draw = (options === undefined && draws.get(wanted)) || this.resolve(wanted, options);
    const { source, label } = draw.target;
    let value: unknown;
    try {
      if (!source.generator.transactional)
        value = pipeline.parts.routing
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
    const value = await this.open().drawFromSequence(sequenceName);
    return withoutColumn(value, `Sequence ${sequenceName}`, options?.as) as never;
  }

  async assign(entityOrEntities: ObjectLiteral, options?: AssignOptions<unknown>): Promise<never> {
    const runtime = this.open();
    const entities = (
      Array.isArray(entityOrEntities) ? entityOrEntities : [entityOrEntities]
    ) as ObjectLiteral[];
    checkEntities(entities);
    const roots = [...new Set(entities)].map((entity) =>
      rowOf(runtime.metadataOf(options?.target ?? entity.constructor), entity),
    );
    await runtime.pipeline.assign(roots.concat(followCascades(roots)), this.managerOf(options));
    return entityOrEntities as never;
  }

  async insertAll(
    target: unknown,
    rows: readonly unknown[],
    options?: TransactionOptions,
  ): Promise<never[]> {
    const runtime = this.open();
    checkEntities(rows);
    await runtime.insertAll(
      runtime.metadataOf(target),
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
    const runtime = this.open();
    checkSource(rows);
    return runtime.insertStream(runtime.metadataOf(target), rows, this.managerOf(options), options);
  }

  async status(options?: SchemaOptions): Promise<CounterStatus[]> {
    return this.open().status(options);
  }

  async resync(
    nameOrOptions?: string | SchemaOptions,
    more?: SchemaOptions,
  ): Promise<ResyncResult[]> {
    const [name, options] =
      typeof nameOrOptions === 'object' ? [undefined, nameOrOptions] : [nameOrOptions, more];
    return this.open().resync(name, options);
  }

  override async audit(target: unknown, options: AuditOptions = {}): Promise<AuditReport> {
    const runtime = this.open();
    return runtime.audit(typeof target === 'string' ? target : runtime.metadataOf(target), options);
  }

  override async peek(wanted: unknown, options?: AnyNextOptions): Promise<never> {
    const runtime = this.open();
    const { target, context } = this.resolve(wanted, withCountedProperty(runtime, wanted, options));
    return target.toProperty(
      await withSettable(runtime.pipeline, target, context.manager, (generator) =>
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
    const runtime = this.open();
    const { target, context } = this.resolve(wanted, withCountedProperty(runtime, wanted, options));
    const set = (manager: EntityManager): Promise<void> =>
      withSettable(runtime.pipeline, target, manager, async (generator) => {
        await generator.setNext({ ...context, manager }, BigInt(number));
        // Throws if the column cannot hold the number, which would otherwise block the series for good.
        target.toProperty(await generator.peek({ ...context, manager }));
      });
    await (target.source.generator.transactional
      ? runtime.pipeline.parts.transactions.within(context.manager, ({ manager }) => set(manager))
      : set(context.manager));
  }

  stats(): CounterStats[] {
    return this.monitor.stats();
  }

  onRefill(listener: (event: RefillEvent) => void): () => void {
    this.monitor.listeners.add(listener);
    return () => void this.monitor.listeners.delete(listener);
  }

  [RESET](): Promise<void> {
    return this.open().reset();
  }

  private resolve(wanted: unknown, options?: AnyNextOptions): Draw {
    const runtime = this.open();
    const target = resolveTarget(runtime, wanted, options);
    const context = {
      entity: options?.entity ?? Object.freeze({}),
      params: target.source.params,
      event: 'insert' as const,
      column: target.column,
      // A getter, because transaction libraries replace the data source's manager for each call.
      get manager(): EntityManager {
        return options?.manager ?? runtime.manager;
      },
    };
    const draw = { target, context };
    if (options === undefined) runtime.draws.set(wanted, draw);
    return draw;
  }

  private async draw({ target, context }: Draw, count: number): Promise<unknown[]> {
    const values = await this.open().pipeline.next(
      target.source,
      target.label,
      { ...context },
      count,
    );
    return values.map((value) => target.toProperty(value));
  }

  private managerOf(options?: TransactionOptions): EntityManager {
    return options?.manager ?? this.open().manager;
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
