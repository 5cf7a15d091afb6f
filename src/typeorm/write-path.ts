import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { dialectOf } from '../dialects/index.js';
import { type ColumnPlan, type EntityPlan, isWatched } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { valueOf } from '../writing/entity-values.js';
import type { Pipeline } from '../writing/pipeline.js';
import type { Feature } from './feature.js';

/** The work that one entity's writes can need, decided at start-up so that they skip everything else. */
export interface WritePath {
  readonly pipeline: Pipeline;
  readonly plan: EntityPlan;
  /** The features that serve this entity. */
  readonly features: readonly Feature[];
  /** The fewest rows for which a feature may send an INSERT through its own `sendRows`. */
  readonly fewestRowsByFeature: number;
  /** A new row needs the pipeline even if it has no supplied value and no listener. */
  readonly needsValuesAhead: boolean;
  /** When we must edit TypeORM's INSERT. Does not apply to rows that a feature sends itself. */
  readonly editsInsert: 'never' | 'for supplied values' | 'always';
  /** What an upsert reads back to an object from the row that it inserted or updated. */
  readonly columnsToRead: readonly ColumnMetadata[];
}

export type PathOf = (metadata: EntityMetadata | undefined) => WritePath | undefined;

export function writePathOf(
  pipeline: Pipeline,
  plan: EntityPlan,
  all: readonly Feature[],
): WritePath {
  const features = all.filter((feature) => feature.serves(plan));
  const senders = features.filter((feature) => feature.sendRows);
  // Entities may share an embedded object, which the pipeline must first copy so that each holds its own key.
  const isFilledByInsert = ({ column }: ColumnPlan): boolean =>
    column.isGenerated && !column.embeddedMetadata;
  const needsValuesAhead = isWatched(plan) || !plan.columns.every(isFilledByInsert);
  return {
    pipeline,
    plan,
    features,
    fewestRowsByFeature: Math.min(...senders.map((feature) => feature.fewestRows?.(plan) ?? 2)),
    needsValuesAhead,
    editsInsert: editsOf(plan, features, needsValuesAhead),
    columnsToRead: columnsToRead(plan),
  };
}

/** Whether an object leaves all its generated columns unset. */
export function bringsNoValue({ plan }: WritePath, entity: ObjectLiteral | undefined): boolean {
  return !!entity && plan.columns.every(({ column }) => valueOf(column, entity) === undefined);
}

function editsOf(
  { metadata, columns, identity }: EntityPlan,
  features: readonly Feature[],
  needsValuesAhead: boolean,
): WritePath['editsInsert'] {
  if (identity || dialectOf(metadata.connection)?.insertsThroughTypeOrm) return 'always';
  if (!features.some((feature) => feature.aroundInsert)) return 'never';
  // If an entity has only generated columns, TypeORM inserts a single row for a whole list.
  const hasOthers = metadata.columns.some(({ isInsert, isGenerated }) => isInsert && !isGenerated);
  return !needsValuesAhead && hasOthers && columns.every(isLeftToDefault)
    ? 'for supplied values'
    : 'always';
}

/** Whether the column's own default gives the value, and TypeORM reads that back as it is stored. */
function isLeftToDefault({ column, source, isDiverted, isRewritten }: ColumnPlan): boolean {
  // A test may replace a named generator, so only an unnamed one is left to the default.
  const isOwn = !!source.counter?.store.columnDefault && !source.declaredAs;
  return isOwn && !column.transformer && !isDiverted && !isRewritten;
}

/** The key, our columns, and those that TypeORM expects from the database. */
function columnsToRead({ metadata, columns }: EntityPlan): ColumnMetadata[] {
  return [
    ...new Set([
      ...metadata.primaryColumns.filter(({ isVirtual }) => !isVirtual),
      ...columns.map(({ column }) => column),
      ...metadata.getInsertionReturningColumns(),
    ]),
  ];
}
