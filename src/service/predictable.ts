import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { IdGenError, invalidArgument } from '../common/errors.js';
import { Problems } from '../common/problems.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import { ignore } from '../common/time-limit.js';
import type { Class, Definition } from '../declarations/declarations.js';
import type { RowSource } from '../features/bulk/chunk-reader.js';
import { type Feed, inChunks } from '../features/bulk/insert-stream.js';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import type { Count } from '../generators/kind.js';
import { Bindings } from '../planning/bindings.js';
import { GeneratorRegistry } from '../planning/generator-registry.js';
import {
  type ColumnPlan,
  type EntityPlan,
  entityPlan,
  type IdentityPlan,
  type Mapping,
  type ValueSource,
} from '../planning/plan.js';
import { sketchOf } from '../typeorm/sketch.js';
import { followCascades, rowOf } from '../writing/cascades.js';
import { Pipeline } from '../writing/pipeline.js';
import { ONE_SCHEMA } from '../writing/routing.js';
import { Transactions } from '../writing/transactions.js';
import { ValueRecords } from '../writing/value-records.js';
import { withoutColumn } from './arguments.js';
import type { AuditOptions } from './id-generator.service.js';
import { KINDS } from './kinds.js';
import { type IdGenOptions, settingsOf } from './options.js';
import type { Draw, Runtime } from './runtime.js';

/** The service's runtime in unit tests: it reads decorators only, and stores nothing. */
export class PredictableRuntime implements Runtime {
  readonly bindings = new Bindings({ instanceOf: ignore });
  readonly draws = new Map<unknown, Draw>();
  readonly manager = {} as EntityManager;
  private readonly problems = new Problems();
  private readonly settings = settingsOf({}, false, this.problems);
  readonly registry: GeneratorRegistry;
  private readonly entities = new Map<EntityMetadata, EntityPlan>();
  private readonly described = new Map<unknown, EntityMetadata>();
  private readonly counts = new Map<string, ReturnType<Count['of']>>();
  readonly pipeline = new Pipeline({
    plans: this.entities,
    features: [],
    records: new ValueRecords(),
    transactions: new Transactions(this.settings.timeoutMs),
    bindings: this.bindings,
    routing: ONE_SCHEMA,
    onDuplicate: ignore,
    admit: ignore,
  });

  constructor(
    generators: readonly IdGenOptions['generators'][],
    private readonly classes: readonly Class[],
  ) {
    this.registry = new GeneratorRegistry(KINDS, generators, this.problems);
    for (const type of classes) this.registry.addClass(type);
    this.problems.throwIfAny();
  }

  get mapping(): Mapping {
    const named = new Map(
      this.registry.named.map(([name, definition]) => [
        name,
        new Set([this.sourceOf(definition, name) ?? []].flat()),
      ]),
    );
    return { entities: this.entities, named, sources: [] };
  }

  metadataOf(type: unknown): EntityMetadata {
    if (typeof type !== 'function' || type === Object)
      throw invalidArgument(
        'The testing module knows entities by their decorators. Pass an entity class, or for plain objects, options.target.',
      );
    return getOrCreate(this.described, type, () =>
      this.plan(sketchOf(type, (other) => this.metadataOf(other))),
    );
  }

  status(): Promise<CounterStatus[]> {
    return Promise.resolve([]);
  }

  resync(): Promise<ResyncResult[]> {
    return Promise.resolve([]);
  }

  /** Nothing is stored, so nothing can be missing. */
  audit(target: EntityMetadata | string, { property }: AuditOptions): Promise<AuditReport> {
    const type = this.classes.find(({ name }) => name === target);
    const entity = type ? this.metadataOf(type) : target;
    const sources =
      typeof entity === 'string'
        ? [...(this.mapping.named.get(entity) ?? [])]
        : this.entities
            .get(entity)!
            .columns.filter(({ column }) => [undefined, column.propertyPath].includes(property))
            .map(({ source }) => source);
    const [name, other] = new Set(
      sources.filter(({ generator }) => 'peek' in generator).map((source) => source.name),
    );
    if (other)
      throw invalidArgument('The entity has several gapless numbers. Pass options.property.');
    if (!name)
      throw new IdGenError(
        'UNKNOWN_GENERATOR',
        `${typeof entity === 'string' ? entity : entity.name}${property ? `.${property}` : ''} is no gapless number. Pass an entity class that has one, or its generator's name.`,
      );
    return Promise.resolve({ name, ok: true, series: [], malformed: [], isTruncated: false });
  }

  reset(): Promise<void> {
    return Promise.resolve(this.counts.clear());
  }

  drawFromSequence(name: string): Promise<bigint> {
    return Promise.resolve(this.count(name));
  }

  insertAll(
    metadata: EntityMetadata,
    rows: ObjectLiteral[],
    manager: EntityManager,
  ): Promise<void> {
    const roots = rows.map((entity) => rowOf(metadata, entity));
    return this.pipeline.assign(roots.concat(followCascades(roots)), manager);
  }

  insertStream(
    metadata: EntityMetadata,
    rows: RowSource,
    manager: EntityManager,
    feed: Feed,
  ): Promise<number> {
    return inChunks(rows, feed, (chunk) => this.insertAll(metadata, chunk, manager));
  }

  private plan(metadata: EntityMetadata): EntityMetadata {
    this.registry.addClass(metadata.target);
    const columns: ColumnPlan[] = [];
    let identity: IdentityPlan | undefined;
    for (const column of metadata.columns) {
      const label = `${metadata.name}.${column.propertyPath}`;
      const choice = this.registry.chooseForProperty(metadata.target, column.propertyName, label);
      this.problems.throwIfAny();
      if (!choice) continue;
      const isText =
        column.type === String ||
        /char|text|uuid|binary/.test(typeof column.type === 'string' ? column.type : '');
      const source = this.sourceOf(choice.definition, label, isText);
      const reloadsAsText = isText || /^(bigint|int8|numeric|decimal)$/.test(String(column.type));
      const toProperty = (value: unknown): unknown =>
        [column.transformer ?? []]
          .flat()
          .reduceRight(
            (result, step): unknown => step.from(result),
            typeof value === 'bigint' && reloadsAsText
              ? String(value)
              : withoutColumn(value, label),
          );
      if (source) columns.push({ label, column, source, toProperty });
      else identity = { label, column, codec: undefined as never };
    }
    this.entities.set(metadata, entityPlan(metadata, columns, identity));
    return metadata;
  }

  private sourceOf(stated: Definition, user: string, isText = false): ValueSource | undefined {
    const strategy = KINDS.of(stated).standsFor?.({ isText });
    const definition = strategy ? { strategy } : stated;
    const name = stated.name ?? user;
    const count: Count = Object.assign((first?: bigint, key = name) => this.count(key, first), {
      of: (first: bigint, key: string) => getOrCreate(this.counts, key, () => ({ next: first })),
    });
    const predictable = KINDS.of(definition).predictable?.(definition, count, name);
    const generator = this.bindings.replacementOf(stated.name) ?? predictable;
    return generator && { name, user, generator, readsEntity: true, skips: predictable?.skips };
  }

  private count(key: string, first = 1n): bigint {
    const state = getOrCreate(this.counts, key, (): ReturnType<Count['of']> => ({ next: first }));
    state.hasGiven = true;
    return state.next++;
  }
}
