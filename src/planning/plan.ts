import type { EntityMetadata } from 'typeorm';
import type { ColumnCodec } from '../columns/column-codec.js';
import type { IdGenerator, IdGeneratorClass } from '../generators/id-generator.js';
import type { ColumnMetadata } from '../storage/dialect.js';

/** A generator with its params. Columns that share one are filled in one batch. */
export interface ValueSource {
  /** The same in every process, so that all take their locks in one order. */
  readonly name: string;
  /** The name under which the application knows it. */
  readonly declaredAs?: string;
  /** Who asked for it first, for messages. */
  readonly user: string;
  readonly params?: unknown;
  /** A user's class, whose instance becomes `generator`. */
  readonly type?: IdGeneratorClass;
  generator: IdGenerator<unknown, unknown>;
  /** A user's generator, which makes values as the entity holds them. */
  isCustom?: boolean;
}

export interface ColumnPlan {
  /** `Entity.property` */
  readonly label: string;
  readonly column: ColumnMetadata;
  readonly source: ValueSource;
  toProperty(value: unknown): unknown;
}

export interface IdentityPlan {
  readonly label: string;
  readonly column: ColumnMetadata;
  readonly codec: ColumnCodec;
}

export interface EntityPlan {
  readonly metadata: EntityMetadata;
  /** In the order in which they are generated. */
  readonly columns: readonly ColumnPlan[];
  readonly identity?: IdentityPlan;
}

export interface Mapping {
  readonly entities: Pick<Map<EntityMetadata, EntityPlan>, 'get' | 'values' | 'size'>;
  /** A name has several sources when each entity gets a row of its own, and none for IDENTITY. */
  readonly named: ReadonlyMap<string, ReadonlySet<ValueSource>>;
  readonly sources: readonly ValueSource[];
}
