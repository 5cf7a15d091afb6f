import type { EntityMetadata } from 'typeorm';
import { ColumnCodec } from '../columns/column-codec.js';
import { clashWithTypeOrm, misfitOf } from '../columns/column-fit.js';
import { columnTypeOf } from '../columns/column-type.js';
import { placeholderOf } from '../columns/placeholder.js';
import { getOrCreate } from '../common/collections.js';
import { IdGenError } from '../common/errors.js';
import type { Definition } from '../declarations/declarations.js';
import { driverOf, SUPPORTED_DRIVERS } from '../dialects/index.js';
import type { IdGenerator } from '../generators/id-generator.js';
import type { GeneratorUse } from '../generators/kind.js';
import type { Resources } from '../generators/resources.js';
import type { NumberTypes } from '../storage/sql/probes.js';
import { type DeclaredColumn, findDeclaredColumns } from './declared-columns.js';
import type { GeneratorRegistry } from './generator-registry.js';
import {
  type ColumnPlan,
  type EntityPlan,
  entityPlan,
  type IdentityPlan,
  type Mapping,
  type ValueSource,
} from './plan.js';
import type { Settings } from './settings.js';

const UNBOUND: IdGenerator<unknown, unknown> = {
  events: ['insert', 'update'],
  generate() {
    throw new IdGenError(
      'GENERATOR_FAILED',
      'The generator has no instance yet. Use it from onModuleInit onwards.',
    );
  },
};

/** Reads decorators and definitions once, and gives one checked plan for each entity. */
export class Planner {
  private readonly named = new Map<string, Set<ValueSource>>();
  private readonly sources = new Map<unknown, Map<string, ValueSource>>();

  constructor(
    private readonly resources: Resources,
    private readonly registry: GeneratorRegistry,
    private readonly numberTypes: NumberTypes,
  ) {}

  plan(entries: Settings['columns']): Mapping {
    const { registry } = this;
    const { dataSource, problems } = this.resources;
    const tables = dataSource.entityMetadatas.filter(
      ({ tableType }) => tableType === 'regular' || tableType === 'entity-child',
    );
    const declared = findDeclaredColumns(tables, entries, registry, problems);
    for (const [name] of registry.named) this.named.set(name, new Set());
    const entities = new Map(
      [...declared].map(([metadata, columns]) => [metadata, this.planEntity(metadata, columns)]),
    );
    for (const metadata of tables) addSubclasses(entities, metadata);
    for (const [name, definition] of registry.named)
      if (this.named.get(name)!.size === 0)
        this.sourceOf(definition, { label: `generator "${name}"` });
    const sources = [...this.sources.values()].flatMap((byName) => [...byName.values()]);
    return { entities, named: this.named, sources };
  }

  private planEntity(metadata: EntityMetadata, declared: DeclaredColumn[]): EntityPlan {
    const { dataSource, dialect, settings, problems } = this.resources;
    const columns: ColumnPlan[] = [];
    let identity: IdentityPlan | undefined;
    for (const { label, column, choice } of declared) {
      const type = columnTypeOf(column, dataSource, this.numberTypes);
      const codec = new ColumnCodec(label, column, type, dataSource.driver);
      const isText = ['uuid', 'text', 'binary'].includes(type.kind);
      const strategy = this.registry.kinds.of(choice.definition).standsFor?.({
        ...settings,
        dialect,
        isText,
        isGenerated: column.isGenerated,
      });
      const definition = strategy ? { strategy } : choice.definition;
      const kind = this.registry.kinds.of(definition);
      const clash = kind.refuses
        ? kind.refuses(column, type, definition)
        : clashWithTypeOrm(column);
      const makes = clash ? undefined : kind.makes?.(definition);
      const fault = clash ?? (makes && misfitOf(makes, codec));
      if (fault) problems.add(label, fault);
      if (clash) continue;
      const placeholder = placeholderOf(metadata, column);
      if (!kind.create) identity = { label, column, codec, placeholder };
      const use = {
        label,
        column,
        entity: metadata.parentEntityMetadata ?? metadata,
        owner: metadata,
        codec: fault ? undefined : codec,
        bare: strategy || choice.isBare ? choice.definition.strategy : undefined,
      };
      const source = this.sourceOf(definition, use, choice.definition.name);
      const toProperty = (value: unknown): unknown =>
        source!.isCustom ? codec.fromProperty(value) : codec.fromStored(value);
      if (source) columns.push({ label, column, source, codec, makes, placeholder, toProperty });
    }
    return entityPlan(metadata, columns, identity);
  }

  /** Returns `undefined` for IDENTITY, and for a generator that the driver cannot serve, which it reports. */
  private sourceOf(
    definition: Definition,
    use: GeneratorUse,
    declaredAs = definition.name,
  ): ValueSource | undefined {
    const { dataSource, dialect, problems } = this.resources;
    const kind = this.registry.kinds.of(definition);
    if (!dialect && kind.needsDatabase?.(definition))
      return void problems.add(
        use.label,
        `a ${kind.strategy} generator needs the database, and driver "${driverOf(dataSource)}" is not supported (${SUPPORTED_DRIVERS.join(', ')} are). Use a generator that needs none, such as UUID.`,
      );
    if (!kind.create) return undefined;
    const {
      name = declaredAs ?? kind.strategy,
      generator,
      sharedBy,
      ...rest
    } = kind.create(definition, this.resources, use);
    const byName = getOrCreate(
      this.sources,
      sharedBy ?? definition,
      () => new Map<string, ValueSource>(),
    );
    const source = getOrCreate(byName, `${name} ${declaredAs}`, (): ValueSource => ({
      name,
      declaredAs,
      user: use.label,
      uses: [],
      ...rest,
      ...(typeof generator === 'function'
        ? { type: generator, generator: UNBOUND, isCustom: true }
        : { generator }),
    }));
    source.uses!.push({ kind, definition, use });
    if (declaredAs) this.named.get(declaredAs)?.add(source);
    return source;
  }
}

/** Adds the subclasses' late columns to a base entity's plan, and creates the plan if there is none. */
function addSubclasses(entities: Map<EntityMetadata, EntityPlan>, base: EntityMetadata): void {
  const own = entities.get(base);
  const isInherited = ({ column }: ColumnPlan): boolean =>
    !!own?.columns.some((plan) => plan.column.databaseName === column.databaseName);
  const ofSubclasses = base.childEntityMetadatas.flatMap((metadata) =>
    (entities.get(metadata)?.columns ?? [])
      .filter((plan) => plan.source.isLate && !isInherited(plan))
      .map((plan) => ({ metadata, plan })),
  );
  if (ofSubclasses.length > 0)
    entities.set(base, { ...(own ?? entityPlan(base, [])), ofSubclasses });
}
