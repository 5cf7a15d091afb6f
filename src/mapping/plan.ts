import type { EntityMetadata } from 'typeorm';
import type { Counter } from '../allocation/counter.js';
import type { Optimizer } from '../allocation/optimizer.js';
import type { CounterStore, StoredColumn } from '../dialects/counter-store.js';
import type { ColumnMetadata } from '../dialects/dialect.js';
import type { IdGenerator } from '../generators/id-generator.js';
import type { ColumnCodec } from './column-codec.js';
import type { CounterSpec } from './counter-spec.js';

/** A generator with its params. Columns that share one are filled in one batch. */
export interface ValueSource {
  /** The same in every process, so that all take their locks in one order. */
  readonly name: string;
  readonly generator: IdGenerator<unknown, unknown>;
  readonly params?: unknown;
  /** A custom generator, which makes values as the entity holds them. */
  readonly isCustom?: boolean;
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

/** A column that holds a counter's ids. */
export interface ServedColumn extends StoredColumn {
  readonly label: string;
  /** The highest id that it can hold, where that is known. */
  readonly limit?: bigint;
  /** For a text column: how an id would be stored today. */
  render?(id: bigint): string;
}

export interface CounterPlan {
  readonly key: string;
  readonly spec: CounterSpec;
  readonly optimizer: Optimizer;
  readonly store: CounterStore;
  readonly counter: Counter;
  /** Who declared it: properties and generator names, for messages. */
  readonly users: string[];
  readonly generators: Set<string>;
  readonly columns: ServedColumn[];
}
