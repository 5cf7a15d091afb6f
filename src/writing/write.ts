import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Changes, ConditionalUpdate } from '../generators/extensions.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { Row } from './entity-values.js';
import type { Outcome } from './value-records.js';

/**
 * One call that stores objects, or one chunk of it. `save`, `insert`, an upsert, `update` and
 * `insertAll` each make one.
 */
export interface Write<Result = unknown> {
  readonly runner: QueryRunner;
  /** The objects that get a new row. Each step must pass over those of entities without a plan. */
  readonly inserts: readonly Row[];
  /** The objects whose stored row changes, unchanged columns included. `databaseEntity` is the row as `save` loaded it. */
  readonly updates?: readonly (Row & { readonly databaseEntity?: ObjectLiteral })[];
  /** Present where `updates` has no object of a row, but the values for all rows that meet a condition. */
  readonly byCondition?: ConditionalUpdate;
  /**
   * Rows that the same call stores as writes of their own. They get no values now, but their locks must be
   * taken first. They are the stored rows that it only links, unlinks or deletes, which have no
   * `databaseEntity`, and a `save`'s other chunks. Those are known only where an entity has an adopted key
   * or a gapless number (`noteChunks`).
   */
  readonly later?: Required<Pick<Write, 'inserts' | 'updates'>>;
  /** Stored rows that get a child or a junction row, where no foreign key on an object shows that. */
  readonly parents?: () => readonly Row[];
  /** Asked once the listeners have run. Absent where each row is stored as its object has it. */
  readonly changesOf?: (row: Row) => Changes | undefined;
  /** Whether a new object had no value in this column when the call began, and has gained one since. */
  readonly cameWithout?: (row: Row, column: ColumnMetadata) => boolean;
  /** Calls TypeORM's listeners and the application's subscribers. Absent where they are turned off. */
  readonly callListeners?: () => Promise<unknown> | undefined;
  /** Set by our own writes. TypeORM's have no `callListeners` only under `listeners: false`, which also turns generation off. */
  readonly generatesWithoutListeners?: boolean;
  readonly keys?: KeyHandling;
  /** Shared by the chunks of a stream, whose objects are too many to keep until it ends. */
  readonly stream?: Outcome;
  /** The write has a transaction to itself, which ends before its caller goes on. */
  readonly ownsTransaction?: boolean;
  /** Sends the rows. `isChanged` says whether the pipeline has changed an object. */
  send(isChanged: boolean): Promise<Result>;
  /** Whether the rows were stored before this error came, as with one from an `afterInsert` listener. */
  isStoredDespite(error: unknown): boolean;
}

/**
 * What a write asks of adopted keys. By default they are left to its INSERT, unless somebody would
 * see them earlier.
 */
export interface KeyHandling {
  /** `send` needs them on the objects. */
  readonly areNeeded?: boolean;
  /** The objects must end without them, as under `updateEntity(false)`. */
  readonly stayOffObjects?: boolean;
  /** The objects must not hold a key before their INSERT: one stands for several rows, or they refer to each other. */
  readonly cannotBeEarly?: boolean;
  /** An object that still has the key of the row that it made before gets a new one. */
  readonly areRenewed?: boolean;
  /** The properties that the caller listed as the INSERT's columns. */
  readonly listed?: readonly string[];
}

/** What `assign` has of a write: objects, and nothing to send. */
export type PartialWrite = Pick<Write, 'inserts'> & Partial<Write>;

const preparedValueSets = new WeakSet<object>();

/** Marks a statement's copy of an object that has passed the pipeline, so that it does not pass again. */
export function markPrepared(values: ObjectLiteral): ObjectLiteral {
  preparedValueSets.add(values);
  return values;
}

export function isPrepared(values: unknown): boolean {
  return preparedValueSets.has(values as object);
}
