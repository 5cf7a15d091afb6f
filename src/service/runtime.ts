import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import type { RowSource } from '../features/bulk/chunk-reader.js';
import type { Feed } from '../features/bulk/insert-stream.js';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import type { GenerationContext } from '../generators/id-generator.js';
import type { Bindings } from '../planning/bindings.js';
import type { GeneratorRegistry } from '../planning/generator-registry.js';
import type { Mapping, ValueSource } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { Pipeline } from '../writing/pipeline.js';
import type { AuditOptions, SchemaOptions } from './id-generator.service.js';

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
}

/** What the service works with: a connected data source, or in unit tests, decorators alone. */
export interface Runtime {
  readonly registry: GeneratorRegistry;
  readonly bindings: Bindings;
  readonly mapping: Mapping;
  readonly pipeline: Pipeline;
  /** Caches the `Draw` of each `next` call without options, which is the hot path. */
  readonly draws: Map<unknown, Draw>;
  readonly manager: EntityManager;
  metadataOf(type: unknown): EntityMetadata;
  drawFromSequence(name: string): Promise<number | bigint>;
  insertAll(metadata: EntityMetadata, rows: ObjectLiteral[], manager: EntityManager): Promise<void>;
  insertStream(
    metadata: EntityMetadata,
    rows: RowSource,
    manager: EntityManager,
    feed: Feed,
  ): Promise<number>;
  status(options?: SchemaOptions): Promise<CounterStatus[]>;
  resync(name?: string, options?: SchemaOptions): Promise<ResyncResult[]>;
  audit(target: EntityMetadata | string, options: AuditOptions): Promise<AuditReport>;
  reset(): Promise<void>;
}
