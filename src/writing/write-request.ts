import type { EntityManager } from 'typeorm';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { RelationMetadata } from './cascades.js';
import type { Row } from './entity-values.js';
import type { Outcome } from './value-records.js';

/** What is known of one call that stores objects. A subscriber alone knows only `manager` and the rows. */
export interface WriteRequest<Result = unknown> {
  readonly manager: EntityManager;
  /** The objects that get a new row. Those of entities without a plan are passed over. */
  readonly inserts: readonly Row[];
  /** The objects whose stored row changes, with their unchanged columns too. */
  readonly updates?: readonly Row[];
  /** The one row of `updates` holds the values for all rows that meet a condition. */
  readonly isByCondition?: boolean;
  /** The objects get their values now and are saved later, as in `assign`. */
  readonly isAhead?: boolean;
  /** The caller is loading rows from elsewhere, which may bring values of their own. */
  readonly isImport?: boolean;
  /** TypeORM's `listeners: false` also turns generators off. */
  readonly skipsGenerators?: boolean;
  /** Each tells TypeORM's listeners and subscribers, ours among them, of some of the rows. */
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
  /** Stored rows that get a child or a junction row, where no foreign key on an object shows that. */
  parents?(): readonly Row[];
  /** Asked once the listeners have run. Gives nothing where a row is stored as its object has it. */
  changesOf?(row: Row): Changes | undefined;
  /** Whether a new object had no value in this column when the call began, and has gained one since. */
  cameWithout?(row: Row, column: ColumnMetadata): boolean;
  readonly keys?: KeyHandling;
  /** Shared by the writes of a call whose objects are too many to keep until it ends. */
  readonly outcome?: Outcome;
  /** The write has a transaction to itself, which ends before its caller goes on. */
  readonly ownsTransaction?: boolean;
}

/** What a write stores for an object, where the object alone does not show that. */
export interface Changes {
  /** The relations that a parent sets by listing the object: a new parent, or a stored one's key. */
  readonly links: readonly [RelationMetadata, unknown][];
  /** For a stored row: the database names of the columns that its UPDATE sets. */
  readonly columns?: ReadonlySet<string>;
}

/** What a write asks of the keys that TypeORM leaves to the database, which it flags `isGenerated`. */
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
