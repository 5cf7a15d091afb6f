import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { heldValueOf, isSqlDefault, preparerOf } from '../../columns/cells.js';
import { transformed } from '../../columns/column-codec.js';
import { isSameValue } from '../../columns/placeholder.js';
import { generatorFailure, unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { GaplessSeries } from './gapless-rules.js';
import type { GaplessGenerator } from './gapless.generator.js';
import { columnsToLoad, withRelations } from './row-views.js';
import { type SeriesPlan, storedNumbersOf } from './series-plan.js';
import type { Slot } from './slot.js';
import type { StoredNumbers } from './stored-numbers.js';

/** One row of a write, as one of its number columns sees it. */
export interface Entry {
  readonly slot: Slot;
  readonly plan: SeriesPlan;
  /** Absent for a new row, whose key may come only with its INSERT. */
  readonly key?: unknown[];
  /** What a new row's object had of its key before the INSERT. */
  readonly sentKey?: unknown[];
  /** What `when`, `scope` and `date` are called with. */
  view: ObjectLiteral;
  typed?: unknown;
  /** The number that this write has given it. */
  given?: { readonly value: unknown; readonly series: GaplessSeries };
}

export function planOf({ route }: Pick<Slot, 'route'>): SeriesPlan {
  return (route.generator as GaplessGenerator).plan;
}

export function numbersOf(slot: Slot): StoredNumbers {
  return storedNumbersOf(planOf(slot), slot.plan.column)!;
}

export function hasTrigger(slot: Slot): boolean {
  return numbersOf(slot).triggers.length > 0;
}

/** As the driver takes it. */
export function keyOf({ primaryColumns }: EntityMetadata, entity: ObjectLiteral): unknown[] {
  return primaryColumns.map((column): unknown => {
    const value = heldValueOf(column, entity);
    return value == null ? undefined : preparerOf(column)(value);
  });
}

/** The key of a stored row. Without RETURNING, TypeORM leaves a new object's key transformed twice. */
export function storedKeyOf({ slot: { metadata, entity }, key, sentKey }: Entry): unknown[] {
  return (
    key ??
    keyOf(metadata, entity).map((value, index) => {
      const { transformer, isGenerated } = metadata.primaryColumns[index]!;
      return transformer && !isGenerated ? (sentKey?.[index] ?? value) : value;
    })
  );
}

/** The same for every object that stands for this row. */
export function idOf({ slot: { metadata, plan }, key }: Pick<Entry, 'slot' | 'key'>): string {
  return `${metadata.tablePath} ${plan.column.databaseName} ${keyText(key!)}`;
}

/**
 * Whether a value stands for no number. A class's placeholder or the column's default does, unless
 * a series can start with it. So does what a transformer stores as none.
 */
export function isBlank(slot: Slot, value: unknown): boolean {
  if (value == null || value === '' || isSqlDefault(value)) return true;
  if (typeof value === 'function') return false;
  if (numbersOf(slot).blanks.has(transformed(slot.plan.column, value))) return true;
  const { initialValue } = planOf(slot).rules.options;
  return isSameValue(value, slot.plan.placeholder?.()) && value !== initialValue;
}

/** Whether a draft's object holds a placeholder that its row would store, where NULL belongs. */
export function needsClearing(slot: Slot, value: unknown): boolean {
  if (value == null || typeof value === 'function') return value != null;
  const stored = transformed(slot.plan.column, value);
  return stored !== null && !numbersOf(slot).blanks.isDefault(stored);
}

/** Compares what the column would store, since a transformer may wrap numbers in objects. */
export function isSameNumber({ plan: { column } }: Slot, left: unknown, right: unknown): boolean {
  const textOf = (value: unknown): string =>
    String(typeof value === 'object' && value ? transformed(column, value) : value);
  return textOf(left) === textOf(right);
}

/** The number in a row that has the values of `columnsToLoad`. */
export function numberInRow(slot: Slot, row: readonly unknown[]): unknown {
  const {
    metadata,
    plan: { column },
  } = slot;
  const cell = row[columnsToLoad(metadata).indexOf(column)];
  if (cell === null) return undefined;
  const value: unknown = metadata.connection.driver.prepareHydratedValue(cell, column);
  return isBlank(slot, value) ? undefined : value;
}

/** Whether a number came from `assign`, and this stored row does not have it yet. */
export function awaitsRow(slot: Slot, value: unknown, row: readonly unknown[]): boolean {
  return slot.holds === 'assigned' && !isSameNumber(slot, value, numberInRow(slot, row));
}

/** Whether an update may give its row a number, take one away, or write another. */
export function isInQuestion(slot: Slot): boolean {
  const {
    plan: { column },
    entity,
    loaded = {},
  } = slot;
  const value: unknown = column.getEntityValue(entity);
  const stored: unknown = column.getEntityValue(loaded);
  if (mayChangeScope(slot)) return true;
  const { format, options } = planOf(slot).rules;
  if (isBlank(slot, value)) return value !== undefined || !!options.when;
  // An `@AfterLoad` listener may have put a label where a draft has no number.
  const mayBeLabel = (): boolean => !format?.read(String(transformed(column, value)).trimEnd());
  return !isSameValue(value, stored) || (!!options.when && mayBeLabel());
}

function scopeColumnsOf(slot: Slot): ColumnMetadata[] {
  return numbersOf(slot).scope.ownColumns;
}

/** Whether an update may take its row to another scope, whose count must then pass the row's number. */
export function mayChangeScope(slot: Slot): boolean {
  const { entity, changes } = slot;
  return scopeColumnsOf(slot).some(
    (column) =>
      changes?.columns?.has(column.databaseName) ??
      (heldValueOf(column, entity) !== undefined ||
        column.relationMetadata?.getEntityValue(entity) !== undefined),
  );
}

/**
 * Whether only the stored row shows a new row's scope: the database may respell it, it is left to
 * an SQL default, or it is a lazy relation, which TypeORM may drop.
 */
export function hasUncertainScope(slot: Slot): boolean {
  return (
    numbersOf(slot).scope.mayBeRespelled(slot.entity) ||
    scopeColumnsOf(slot).some(
      (column) =>
        column.relationMetadata?.isLazy ||
        (typeof column.default === 'function' && heldValueOf(column, slot.entity) === undefined),
    )
  );
}

/** A new row is numbered by its object's scope, so its INSERT must store that scope. */
export function refuseUnwrittenScope(slot: Slot, listed: readonly string[] = []): void {
  for (const column of scopeColumnsOf(slot)) {
    const value: unknown = heldValueOf(column, slot.entity);
    const fallback: unknown = column.default;
    const isLeftOut = listed.length > 0 ? !listed.includes(column.propertyPath) : !column.isInsert;
    // Without a constant default, the database may well compute what the object has.
    if (
      isLeftOut &&
      value != null &&
      fallback !== undefined &&
      typeof fallback !== 'function' &&
      String(value as string) !== String(fallback as string)
    )
      throw unsupportedWrite(
        slot.plan.label,
        `this INSERT leaves ${column.propertyPath} to its default, so the row would get another scope than its number. Insert that column too.`,
      );
  }
}

export function isDue(entry: Entry): Promise<boolean> {
  return withRelations(() => entry.plan.rules.isDue(entry.view)).catch(failureOf(entry));
}

export function failureOf({ slot, plan }: Entry): (cause: unknown) => never {
  return (cause) => {
    throw generatorFailure(plan.rules, slot.plan.label, cause);
  };
}
