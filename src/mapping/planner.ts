import type { DataSource, EntityMetadata } from 'typeorm';
import type { Problems } from '../common/problems.js';
import type { ColumnMetadata } from '../dialects/dialect.js';
import type { NumberTypes } from '../dialects/shared/probes.js';
import { tableOf } from '../dialects/shared/sql.js';
import { ColumnCodec } from './column-codec.js';
import { misfitOf } from './column-fit.js';
import { columnTypeOf } from './column-type.js';
import { type DeclaredColumn, findDeclaredColumns } from './declared-columns.js';
import type { GeneratorDefinition } from './definitions.js';
import { GeneratorRegistry } from './generator-registry.js';
import type { Settings } from './options.js';
import type { ColumnPlan, EntityPlan, IdentityPlan, ServedColumn, ValueSource } from './plan.js';
import { type Bare, PRESETS } from './presets.js';
import type { BuiltSource, SourceFactory } from './source-factory.js';

export interface Mapping {
  readonly entities: ReadonlyMap<EntityMetadata, EntityPlan>;
  /** A name has several sources when each entity gets a row of its own, and none for IDENTITY. */
  readonly named: ReadonlyMap<string, ReadonlySet<ValueSource>>;
}

/** Reads decorators and definitions once, and gives one checked plan for each entity. */
export class Planner {
  private readonly named = new Map<string, Set<ValueSource>>();
  private readonly served = new Set<ColumnMetadata>();

  constructor(
    private readonly dataSource: DataSource,
    private readonly settings: Settings,
    private readonly numberTypes: NumberTypes,
    private readonly sources: SourceFactory,
    private readonly problems: Problems,
  ) {}

  plan(): Mapping {
    const { dataSource, settings, problems } = this;
    const registry = new GeneratorRegistry(settings.generators, problems);
    const tables = dataSource.entityMetadatas.filter(
      ({ tableType }) => tableType === 'regular' || tableType === 'entity-child',
    );
    const declared = findDeclaredColumns(tables, settings.columns, registry, problems);
    for (const [name] of registry.named) this.named.set(name, new Set());
    const entities = new Map(
      [...declared].map(([metadata, columns]) => [metadata, this.planEntity(metadata, columns)]),
    );

    for (const [name, definition] of registry.named) {
      const sources = this.named.get(name)!;
      if (sources.size > 0 || definition.strategy === 'identity' || definition.strategy === 'auto')
        continue;
      const built = this.sources.build(definition, { label: `generator "${name}"` });
      if (built) sources.add(built.source);
    }
    return { entities, named: this.named };
  }

  private planEntity(metadata: EntityMetadata, declared: DeclaredColumn[]): EntityPlan {
    const columns: ColumnPlan[] = [];
    let identity: IdentityPlan | undefined;
    for (const { label, column, choice } of declared) {
      const { driver } = this.dataSource;
      const codec = new ColumnCodec(
        label,
        column,
        columnTypeOf(column, driver, this.numberTypes),
        driver,
      );
      const stated =
        'bare' in choice ? ({ strategy: choice.bare } as GeneratorDefinition) : choice.definition;
      const definition = stated.strategy === 'auto' ? this.resolveAuto(codec) : stated;
      const clash =
        definition.strategy === 'identity'
          ? identityFault(column, codec)
          : clashWithTypeOrm(column);
      if (clash) this.problems.add(label, clash);
      else if (definition.strategy === 'identity') identity = { label, column, codec };
      else {
        const bare =
          stated.strategy === 'auto' || 'bare' in choice ? (stated.strategy as Bare) : undefined;
        const built = this.sources.build(definition, {
          label,
          entity: metadata.parentEntityMetadata ?? metadata,
          columnName: column.databaseName,
          bare,
        });
        if (!built) continue;
        if (stated.name) this.named.get(stated.name)?.add(built.source);
        columns.push(this.planColumn(label, column, codec, built));
      }
    }
    return { metadata, columns, identity };
  }

  private planColumn(
    label: string,
    column: ColumnMetadata,
    codec: ColumnCodec,
    built: BuiltSource,
  ): ColumnPlan {
    const { source, output, counter } = built;
    const misfit = misfitOf(output, codec);
    if (misfit) this.problems.add(label, misfit);
    // Subclasses in one table share their base class's column.
    else if (counter && !this.served.has(column))
      counter.plan.columns.push(servedColumn(label, column, codec, counter));
    this.served.add(column);
    return {
      label,
      column,
      source,
      toProperty: source.isCustom
        ? (value) => codec.fromProperty(value)
        : (value) => codec.fromStored(value),
    };
  }

  private resolveAuto({ type }: ColumnCodec): Exclude<GeneratorDefinition, { strategy: 'auto' }> {
    if (type.kind === 'uuid' || type.kind === 'text' || type.kind === 'binary')
      return { strategy: 'uuid' };
    const { auto } = PRESETS[this.settings.compatibleWith];
    if (auto !== 'native') return { strategy: auto };
    return { strategy: this.dataSource.options.type === 'postgres' ? 'sequence' : 'identity' };
  }
}

function clashWithTypeOrm(column: ColumnMetadata): string | undefined {
  if (column.isGenerated)
    return 'TypeORM generates it too, and would drop our value. Replace @PrimaryGeneratedColumn with @PrimaryColumn, or remove @Generated.';
  if (
    column.isCreateDate ||
    column.isUpdateDate ||
    column.isDeleteDate ||
    column.isVersion ||
    column.isDiscriminator ||
    column.asExpression
  ) {
    return 'TypeORM or the database already sets it. Use a plain @Column, or remove the generator.';
  }
  if (column.relationMetadata)
    return 'it takes its value from a relation. Put the generator on the column that it refers to.';
  if (!column.isInsert || column.isVirtualProperty)
    return 'TypeORM does not insert it, so a generated value would be lost. Use a @Column without insert: false.';
  return undefined;
}

function identityFault(column: ColumnMetadata, { type }: ColumnCodec): string | undefined {
  if (type.kind !== 'integer')
    return `IDENTITY cannot fill its ${type.name} column. Use an integer column.`;
  if (
    column.generationStrategy === 'increment' ||
    column.generationStrategy === ('identity' as string)
  )
    return undefined;
  return "it is an IDENTITY column here, which TypeORM must know too. Use @GeneratedValue({ strategy: 'identity' }), or set generated: true on the column.";
}

function servedColumn(
  label: string,
  column: ColumnMetadata,
  codec: ColumnCodec,
  { format, render }: NonNullable<BuiltSource['counter']>,
): ServedColumn {
  const { type } = codec;
  const stored = { label, table: tableOf(column.entityMetadata), name: column.databaseName };
  if (type.kind !== 'text') return { ...stored, limit: codec.highestNumber };
  const text = format?.layout ?? { like: '%', before: 0, after: 0 };
  const digits = type.length - text.before - text.after;
  return { ...stored, text, render, limit: digits < 19 ? 10n ** BigInt(digits) - 1n : undefined };
}
