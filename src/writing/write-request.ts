import type { EntityManager } from 'typeorm';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { RelationMetadata } from './cascades.js';
import type { Row } from './entity-values.js';
import type { Outcome } from './value-records.js';

/** Describes one call that stores objects. Without a wrapper, only `manager` and the rows are known. */
export interface WriteRequest<Result = unknown> {
  readonly manager: EntityManager;
  /** The objects that get a new row. Objects of entities without a plan are ignored. */
  readonly inserts: readonly Row[];
  /** The objects whose stored row changes, with their unchanged columns too. */
  readonly updates?: readonly Row[];
  /** An UPDATE by condition: the single row in `updates` holds the values for all matching rows. */
  readonly isByCondition?: boolean;
  /** The objects get their values now and are saved later, as in `assign`. */
  readonly isAhead?: boolean;
  /** The caller is loading rows from elsewhere, which may bring values of their own. */
  readonly isImport?: boolean;
  /** TypeORM's `listeners: false` also turns generators off. */
  readonly skipsGenerators?: boolean;
  /** Each function calls TypeORM's listeners and subscribers, including ours, for some of the rows. */
  readonly broadcasts?: readonly (() => Promise<unknown> | undefined)[];
  /** Sends the rows. `isChanged` says whether the pipeline has changed an object. */
  send?(isChanged: boolean): Promise<Result>;
  /** Whether the rows were stored before the write failed, as in an `afterInsert` listener. */
  isStored?(): boolean;
  /**
   * Rows that the same call stores afterwards: other chunks of a `save`, and stored rows that it only
   * links, unlinks or deletes. They get no values now, but their locks must be taken first.
   */
  readonly later?: { readonly inserts: readonly Row[]; readonly updates: readonly Row[] };
  /** Stored rows that gain a child or a junction row, and that no object's foreign key refers to. */
  parents?(): readonly Row[];
  /** Called after the listeners. Returns `undefined` if the object alone shows what is stored. */
  changesOf?(row: Row): Changes | undefined;
  /** Whether a new object had no value in this column when the call began, and has gained one since. */
  cameWithout?(row: Row, column: ColumnMetadata): boolean;
  readonly keys?: KeyHandling;
  /** Shared by the writes of a call whose objects are too many to keep until it ends. */
  readonly outcome?: Outcome;
  /** The write runs in a transaction of its own, which ends before the call returns. */
  readonly ownsTransaction?: boolean;
}

/** What a write stores for an object beyond the object's own properties. */
export interface Changes {
  /** Relations set by a parent that lists the object: to the parent if it is new, else to its key. */
  readonly links: readonly [RelationMetadata, unknown][];
  /** For a stored row: the database names of the columns that its UPDATE sets. */
  readonly columns?: ReadonlySet<string>;
}

/** How a write treats the keys that TypeORM leaves to the database (`isGenerated`). */
export interface KeyHandling {
  /** `send` needs the keys on the objects. */
  readonly areNeeded?: boolean;
  /** The objects must not keep the keys afterwards, as under `updateEntity(false)`. */
  readonly stayOffObjects?: boolean;
  /** No object may hold a key before its INSERT: one is listed twice, or they refer to each other. */
  readonly cannotBeEarly?: boolean;
  /** An object that still has the key from its earlier INSERT gets a new one. */
  readonly areRenewed?: boolean;
  /** The properties that the caller listed as the INSERT's columns. */
  readonly listed?: readonly string[];
}
