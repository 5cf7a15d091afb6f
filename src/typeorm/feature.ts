import type { InsertResult, ObjectLiteral, UpdateResult } from 'typeorm';
import type { EntityPlan } from '../planning/plan.js';
import type { WriteFeature } from '../writing/pipeline.js';
import type { InsertStatement } from './insert-statement.js';
import type { UpdateStatement } from './update-statement.js';
import type { Wrappers } from './wrappers.js';

/** An INSERT on its way to the database. */
export interface Sending {
  readonly statement: InsertStatement;
  /** The objects themselves, or copies that have the keys to send. Empty for `INSERT … SELECT`. */
  readonly rows: ObjectLiteral[];
  /** The rows' keys must be known before the statement, even where the database could make them. */
  readonly needsKeys?: boolean;
  /** The positions of the rows whose key was generated for this statement. */
  readonly generated?: ReadonlySet<number>;
}

/** What a feature adds to TypeORM's statements, beside its steps in the pipeline. */
export interface Feature extends WriteFeature {
  /** Adds the feature's own wrappers. Called only if the feature serves at least one entity. */
  install?(wrappers: Wrappers, plans: readonly EntityPlan[]): void;
  aroundInsert?(
    sending: Sending,
    proceed: (sending: Sending) => Promise<InsertResult>,
  ): Promise<InsertResult>;
  /** Sends several rows in place of TypeORM's INSERT. Resolves to `undefined` to leave them to TypeORM. */
  sendRows?(statement: InsertStatement, rows: ObjectLiteral[]): Promise<InsertResult | undefined>;
  /** The fewest rows that `sendRows` may take. Default: 2. */
  fewestRows?(plan: EntityPlan): number;
  /** Runs around an UPDATE by condition, after its listeners. */
  aroundUpdate?(
    statement: UpdateStatement,
    proceed: () => Promise<UpdateResult>,
  ): Promise<UpdateResult>;
}
