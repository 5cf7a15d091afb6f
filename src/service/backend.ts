import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { GenerationContext } from '../generators/id-generator.js';
import type { Bindings } from '../planning/bindings.js';
import type { ValueSource } from '../planning/plan.js';
import type { SchemaModel } from '../schema/schema-model.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { RowSource } from '../features/bulk/chunk-reader.js';
import type { Feed } from '../features/bulk/insert-stream.js';
import type { Pipeline } from '../writing/pipeline.js';
import type { Monitor } from './monitor.js';
import type { Runtime } from './runtime.js';

/** What a call to `next` draws from. */
export interface Target {
  readonly label: string;
  readonly source: ValueSource;
  readonly column?: ColumnMetadata;
  toProperty(value: unknown): unknown;
}

/** A call to `next` whose target has been looked up. */
export interface Draw {
  readonly target: Target;
  readonly context: GenerationContext<unknown>;
  readonly pipeline: Pipeline;
}

/** What the service works with: a data source, or in unit tests, decorators alone. */
export interface Backend {
  readonly bindings: Bindings;
  readonly monitor: Monitor;
  /** Calls without options are resolved once: this is the hot path. Cleared with the plans. */
  readonly draws: Map<unknown, Draw>;
  readonly manager: EntityManager;
  /** Throws where the service is closed. */
  open(): Pick<Runtime, 'settings' | 'mapping'> & { readonly pipeline: Pipeline };
  /** What a schema keeps in the database. Default: that of the current call. */
  schemaModel(name?: string): Promise<SchemaModel | undefined>;
  reset(): Promise<void>;
  metadataOf(type: unknown): EntityMetadata;
  drawFromSequence(name: string): Promise<number | bigint>;
  insertAll(metadata: EntityMetadata, rows: ObjectLiteral[], manager: EntityManager): Promise<void>;
  insertStream(
    metadata: EntityMetadata,
    rows: RowSource,
    manager: EntityManager,
    feed: Feed,
  ): Promise<number>;
}
