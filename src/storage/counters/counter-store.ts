import type { QueryRunner } from 'typeorm';
import type { Linear, Stride } from '../../common/integers.js';

export interface ObjectName {
  readonly schema?: string;
  readonly name: string;
  /** The name was written in quotes, so its letter case counts. */
  readonly exact?: boolean;
}

/** A counter in a table: the row with this key, or the table's only row. */
export interface RowLocation {
  readonly table: ObjectName;
  readonly valueColumn: string;
  readonly key?: { readonly column: string; readonly value: string };
  /** Column types for a table that we create. */
  readonly types?: { readonly key: string; readonly value: string };
}

export type CounterLocation =
  { readonly sequence: ObjectName } | { readonly column: StoredColumn } | RowLocation;

/**
 * The SQL of one counter, and none of its arithmetic.
 * A counter's position is the value that the next fetch returns.
 */
export interface CounterStore {
  /** Also resolves the letter case of names, so call it before the other methods. */
  inspect(runner: QueryRunner): Promise<CounterState>;
  /** Takes `count` values that nobody else will get, and makes that durable. */
  fetch(runner: QueryRunner, count: number): Promise<bigint[]>;
  /** Like `fetch`, on a caller's connection. No rollback undoes it. Empty if the caller may not draw. */
  fetchWithin?(runner: QueryRunner, count: number): Promise<bigint[]>;
  /** Moves the position up to at least `position`, and never down, whoever else is writing. */
  advance(runner: QueryRunner, position: bigint): Promise<void>;
  /** Sets the position back to `seed`. For tests, while nobody else is writing. */
  restart(runner: QueryRunner, seed: bigint): Promise<void>;
  /** Creates what `inspect` found missing. Harmless where the counter exists. */
  createSql(start: CounterStart): string[];
  /** Raises the position to `move(position)`, then gives the counter this increment. */
  convertSql(move: Linear, increment: bigint): string[];
  /** Present where the counter is what a column's default draws from. */
  readonly columnDefault?: ColumnDefault;
}

/** A column's default, as the connection that writes to its table sees it. */
export interface ColumnDefault {
  /** The ids that the default would give `count` rows. Empty where this role cannot have them early. */
  draw(runner: QueryRunner, count: number): Promise<bigint[]>;
  /** Absent where the column has no default. */
  inspect(runner: QueryRunner): Promise<ColumnSequenceState | undefined>;
}

export interface ColumnSequenceState {
  readonly minimum: bigint;
  readonly maximum: bigint;
  /** The next id and the step. Absent if this role may not draw values, or the sequence descends. */
  position(): Promise<Stride | undefined>;
  /** Draws values until `id` is passed. */
  drawPast(id: bigint): Promise<void>;
  /** Drops the values that this connection has cached, which lie behind `position`. Absent where it caches none. */
  readonly dropCached?: () => Promise<void>;
}

export type CounterState =
  | { readonly status: 'missing'; readonly onlyRow: boolean }
  | { readonly status: 'unusable'; readonly causeAndFix: string }
  | {
      readonly status: 'ready';
      /** Absent when this database role may not read it. */
      readonly position?: bigint;
      /** Absent for rows, which move by whatever each writer adds. */
      readonly increment?: bigint;
      readonly maximum: bigint;
      /** Where a sequence that is counting through negative numbers began. */
      readonly negativeStart?: bigint;
      /** What could go wrong with it one day, and the fix. */
      readonly warning?: string;
      /** How it may already repeat values, and the fix. We cannot verify that, so only `check` fails. */
      readonly danger?: string;
    };

/** Where a new counter starts: at `seed`, or above what `columns` already hold. */
export interface CounterStart {
  readonly seed: bigint;
  readonly lowestId: bigint;
  readonly columns: readonly StoredColumn[];
  /** The SQL of the highest id that each former mechanism gave out. */
  readonly reaches: readonly string[];
  readonly positionAbove: Linear;
}

export interface StoredColumn {
  readonly table: ObjectName;
  readonly name: string;
  /** For a text column: the LIKE pattern of its values, and the characters around the digits. */
  readonly text?: TextLayout;
}

export interface TextLayout {
  readonly like: string;
  readonly before: number;
  readonly after: number;
}

export function displayName({ schema, name }: ObjectName): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

export function unusable(causeAndFix: string): CounterState {
  return { status: 'unusable', causeAndFix };
}

/** Applies a table's storage to a counter's state: volatile is unusable, other weak storage is a warning. */
export function withStorage(
  state: CounterState,
  table: ObjectName,
  storage?: WeakStorage,
): CounterState {
  if (!storage || state.status === 'unusable') return state;
  const causeAndFix = `${displayName(table)} ${storage.causeAndFix}`;
  if (storage.isVolatile) return unusable(causeAndFix);
  return state.status === 'ready' ? { ...state, warning: causeAndFix } : state;
}

/** A table that can lose committed writes, or cannot roll back. */
export interface WeakStorage {
  readonly causeAndFix: string;
  /** A crash or a restart empties it. */
  readonly isVolatile: boolean;
  readonly isTransactional: boolean;
}
