import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnCodec } from '../columns/column-codec.js';
import type { Output } from '../columns/column-fit.js';
import type { Definition } from '../declarations/declarations.js';
import type { GenerationEvent, IdGenerator, IdGeneratorClass } from '../generators/id-generator.js';
import type { AnyKind, GeneratorInstance, GeneratorUse } from '../generators/kind.js';
import type { ColumnMetadata } from '../storage/dialect.js';

/** A generator with its params. Columns that share one are filled in one batch. */
export interface ValueSource extends Pick<
  GeneratorInstance,
  | 'params'
  | 'counter'
  | 'checkColumn'
  | 'readsEntity'
  | 'followsEveryUpdate'
  | 'isPerSchema'
  | 'isLate'
  | 'onDuplicate'
> {
  /** The same in every process, so that all processes take their locks in the same order. */
  readonly name: string;
  /** The name under which the application knows it. */
  readonly declaredAs?: string;
  /** The first property or generator that used it, for messages. */
  readonly user: string;

  /** What it was built from, so that it can be built again for another schema. */
  readonly uses?: { kind: AnyKind; definition: Definition; use: GeneratorUse }[];
  /** In the testing module: whether an object gets no value. */
  skips?(entity: ObjectLiteral): boolean;
  /** A user's class, whose instance becomes `generator`. */
  readonly type?: IdGeneratorClass;
  generator: IdGenerator<unknown, unknown>;
  /** A user's generator, which returns property values rather than database values. */
  isCustom?: boolean;
}

export interface ColumnPlan {
  /** `Entity.property` */
  readonly label: string;
  readonly column: ColumnMetadata;
  readonly source: ValueSource;
  readonly codec?: ColumnCodec;
  readonly makes?: Output;
  /** The property's constant initializer, such as `id = 0`, which counts as unset. */
  placeholder?(): unknown;
  /** A trigger may store another value, so writes read it back. Found at start-up. */
  isRewritten?: boolean;
  /** Like `isRewritten`, for updates. */
  isRewrittenOnUpdate?: boolean;
  /** A trigger may store rows elsewhere, so that RETURNING omits a value TypeORM expects. Found at start-up. */
  isDiverted?: boolean;
  /** A duplicate key may not fail the whole statement on this table, so no retry. Found at start-up. */
  cannotRetry?: boolean;
  toProperty(value: unknown): unknown;
}

export interface IdentityPlan {
  readonly label: string;
  readonly column: ColumnMetadata;
  readonly codec: ColumnCodec;
  placeholder?(): unknown;
}

/** A column that a generator fills, or the database as an identity. */
export type FilledColumn = Pick<ColumnPlan, 'label' | 'column' | 'placeholder'>;

/** When an entity's columns get their values. Those that TypeORM flags `isGenerated` are in no stage: a step or their INSERT fills them. */
export interface Stages {
  /** The columns that are generated in `beforeInsert` and `beforeUpdate`. */
  readonly first: readonly ColumnPlan[];
  /** The columns that a feature's step fills after the listeners. */
  readonly late: readonly ColumnPlan[];
  /** The columns whose generators may read a `late` column. */
  readonly last: readonly ColumnPlan[];
  /** Whether any column of `first` or `last` is generated on each event. */
  readonly generatesOn: Readonly<Record<GenerationEvent, boolean>>;
}

/** The generated columns of one entity. */
export interface EntityPlan extends Stages {
  readonly metadata: EntityMetadata;
  /** In the order in which they are generated. */
  readonly columns: readonly ColumnPlan[];
  readonly identity?: IdentityPlan;
  /** The columns and the identity that are in the primary key. */
  readonly keys: readonly FilledColumn[];
  /** Late columns that only subclasses declare. An UPDATE through this entity reaches their rows too. */
  readonly ofSubclasses?: readonly { metadata: EntityMetadata; plan: ColumnPlan }[];
}

export interface Mapping {
  readonly entities: Pick<Map<EntityMetadata, EntityPlan>, 'get' | 'values' | 'size'>;
  /** A name has several sources when each entity gets a row of its own, and none for IDENTITY. */
  readonly named: ReadonlyMap<string, ReadonlySet<ValueSource>>;
  readonly sources: readonly ValueSource[];
}

/** Whether one of these plans is for the column. */
export function covers(plans: readonly FilledColumn[], column: ColumnMetadata): boolean {
  return plans.some((plan) => plan.column === column);
}

export function runsOn({ source }: ColumnPlan, event: GenerationEvent): boolean {
  return source.generator.events?.includes(event) ?? event === 'insert';
}

export function readsEntity({ source }: ColumnPlan): boolean {
  return !!(source.isCustom || source.readsEntity);
}

/** Whether a feature's step must see every write of this entity's rows. */
export function isWatched({ late, ofSubclasses }: EntityPlan): boolean {
  return late.length > 0 || !!ofSubclasses;
}

/** Whether an update of this entity may need anything from us. */
export function isUpdated(plan: EntityPlan): boolean {
  return isWatched(plan) || plan.generatesOn.update;
}

/** Whether a generator may run a statement that must not outlive the caller's transaction. */
export function mayQuery({ columns, ofSubclasses }: EntityPlan): boolean {
  return (
    !!ofSubclasses ||
    columns.some(({ source }) => source.isCustom || source.generator.transactional)
  );
}

export function entityPlan(
  metadata: EntityMetadata,
  columns: readonly ColumnPlan[],
  identity?: IdentityPlan,
): EntityPlan {
  const keys = [...columns, ...(identity ? [identity] : [])].filter(
    ({ column }) => column.isPrimary,
  );
  return { metadata, columns, identity, keys, ...stagesOf(columns) };
}

/** Call it again whenever a source gets another generator. */
export function stagesOf(columns: readonly ColumnPlan[]): Stages {
  const [first, late, last]: [ColumnPlan[], ColumnPlan[], ColumnPlan[]] = [[], [], []];
  for (const plan of columns.filter(({ column }) => !column.isGenerated))
    if (plan.source.isLate && !plan.source.isCustom) late.push(plan);
    else if (late.length > 0 && readsEntity(plan)) last.push(plan);
    else first.push(plan);
  const anyOn = (event: GenerationEvent): boolean =>
    [...first, ...last].some((plan) => runsOn(plan, event));
  return { first, late, last, generatesOn: { insert: anyOn('insert'), update: anyOn('update') } };
}
