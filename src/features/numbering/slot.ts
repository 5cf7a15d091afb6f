import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { IdGenerator } from '../../generators/id-generator.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { Changes } from '../../writing/write-request.js';

export interface RuledWrite {
  readonly manager: EntityManager;
  readonly slots: readonly Slot[];
  /** The slots that the same call writes later, in other chunks or by links. Their locks must be taken now too. */
  readonly later: readonly Slot[];
  /** Whether the call stores no other row, of any entity. */
  readonly isOneRow: boolean;
  /** Stored rows that the call changes in tables with this rule, of subclasses without it. Only to be locked. */
  siblings(): Promise<Slot[]>;
  /**
   * Stored rows in tables with this rule that the call's rows refer to. Only to be locked. `load` is
   * asked for stored rows as they will be, since their objects may leave a foreign key out.
   */
  referenced(
    load: (slots: Slot[]) => Promise<Pick<Slot, 'metadata' | 'entity'>[]>,
  ): Promise<Slot[]>;
  /** False with listeners turned off, and in an update without objects. A row that needs a value is then refused. */
  readonly mayGenerate: boolean;
  /** The properties that the caller listed as the INSERT's columns. */
  readonly listed?: readonly string[];
  /** The objects will not learn the keys that the database makes, as under `reload: false`. */
  readonly hidesKeys?: boolean;
  /** No statement follows yet, as in `assign`. */
  readonly isAhead: boolean;
  /** Present for an UPDATE that finds its rows by a condition. Its slots have the values that it sets. */
  readonly byCondition?: ConditionalUpdate;
  /** Runs `undo` when the transaction ends, or is rolled back to before now. */
  onEnd(undo: () => void): void;
  inTransaction<Result>(work: (runner: QueryRunner) => Promise<Result>): Promise<Result>;
}

/** One column of one object in a write. */
export interface Slot {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
  readonly isNew: boolean;
  /** The object stands for another new row of this call too. */
  readonly isRepeated: boolean;
  /** The row as `save` read it, without a lock. */
  readonly loaded?: ObjectLiteral;
  /** Absent where the write stores all that the object holds, and nothing else. */
  readonly changes?: Changes;
  /** The object holds nothing, a value of the caller's, or one that was assigned ahead. */
  readonly holds: 'nothing' | 'supplied' | 'assigned';
  readonly plan: {
    readonly label: string;
    readonly column: ColumnMetadata;
    placeholder?(): unknown;
    toProperty(value: unknown): unknown;
  };
  /** The instance for this call's schema, and the SQL that holds while it is the right one. */
  readonly route: {
    readonly generator: IdGenerator<unknown, unknown>;
    readonly condition?: string;
  };
  /** Whether a new object has got its value since the caller began the write. */
  hasGainedValue(): boolean;
  /** A rollback puts `instead` in the value's place. */
  set(value: unknown, instead?: unknown): void;
}

export interface ConditionalUpdate {
  /**
   * Gives a query that locks the rows of `entity` that the update will change and that meet `filter`. It
   * reads their `columns`, and the values of those that are set by SQL. The update then leaves out any
   * other such row, which another transaction may add meanwhile. A mistake in the caller's builder
   * throws TypeORM's own error here, before the query runs.
   */
  rowLock(
    entity: EntityMetadata,
    columns: readonly ColumnMetadata[],
    filter?: string,
  ): () => Promise<{ stored: unknown[]; computed: Map<ColumnMetadata, unknown> }[]>;
  /** Whether it sets the discriminator that makes its rows `entity`'s. */
  convertsTo(entity: EntityMetadata): boolean;
  /** Leaves this column as it is. */
  keep(column: ColumnMetadata): void;
}
