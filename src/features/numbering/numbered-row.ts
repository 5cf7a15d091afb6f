import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { heldValueOf, isSqlDefault, preparerOf } from '../../columns/cells.js';
import { transformed } from '../../columns/column-codec.js';
import { isSameValue } from '../../columns/placeholder.js';
import { generatorFailure, unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import type { ColumnPlan } from '../../planning/plan.js';
import type { Row } from '../../writing/entity-values.js';
import type { Route, Routing } from '../../writing/routing.js';
import type { ValueRecords } from '../../writing/value-records.js';
import { bringsNumber, type Held, type Stored } from './choice.js';
import type { GaplessSeries } from './gapless-rules.js';
import type { GaplessGenerator } from './gapless.generator.js';
import { type Read, trace, valueAt } from './reads.js';
import { attempt, type Cells, withRelations } from './row-views.js';
import { type SeriesPlan, storedNumbersOf } from './series-plan.js';
import type { StoredNumbers } from './stored-numbers.js';
import type { Written } from './view-objects.js';

/** One row of a write, paired with one of its number columns. */
export interface NumberedRow extends Written {
  readonly plan: ColumnPlan;
  readonly series: SeriesPlan;
  readonly numbers: StoredNumbers;
  /** An SQL condition that holds while `series` still belongs to this call's tenant. */
  readonly condition?: string;
  /** The row as the write's request lists it. */
  readonly written?: Row;
  readonly isNew?: boolean;
  /** Its primary key, prepared for the driver. A new row may get it only from its INSERT. */
  readonly key: unknown[];
  /** What the object's number property held when numbering began. */
  readonly held?: Held;
  /** What `when`, `scope` and `date` are called with. */
  view: ObjectLiteral;
  /** A number that its count must pass, as the column stores it. */
  readonly supplied?: unknown;
  /** The number that this write has given it. */
  given?: { readonly value: unknown; readonly series: GaplessSeries };
}

/** What all rows of one entity share for one number column. */
export type NumberColumn = Pick<
  NumberedRow,
  'metadata' | 'plan' | 'series' | 'numbers' | 'condition'
>;

/** `route` is the generator for this call's schema. Default: that of the data source's own. */
export function numberColumn(
  metadata: EntityMetadata,
  plan: ColumnPlan,
  route: Route = plan.source,
): NumberColumn {
  const series = (route.generator as GaplessGenerator).plan;
  const numbers = storedNumbersOf(series, plan.column)!;
  return { metadata, plan, series, numbers, condition: route.condition };
}

/** `numberColumn` for the schema of this call, with the column's catalog facts loaded. */
export async function routedColumn(
  routing: Routing,
  runner: QueryRunner,
  metadata: EntityMetadata,
  plan: ColumnPlan,
): Promise<NumberColumn> {
  const column = await routing.use(plan.source, runner.manager, true, (route) =>
    Promise.resolve(numberColumn(metadata, plan, route)),
  );
  await column.numbers.inspect(runner);
  return column;
}

/** An object's primary key values, prepared for the driver. */
export function keyOf({ primaryColumns }: EntityMetadata, entity: ObjectLiteral): unknown[] {
  return primaryColumns.map((column): unknown => {
    const value = heldValueOf(column, entity);
    return value == null ? undefined : preparerOf(column)(value);
  });
}

/** Identifies a stored row and number column. It is equal for all objects that have the row's key. */
export function idOf({ metadata, plan, key }: NumberedRow): string {
  return `${metadata.tablePath} ${plan.column.databaseName} ${keyText(key)}`;
}

/**
 * Whether a value means "no number". That includes the class's initial value and the column's default,
 * unless a series can start with it, and any value that the transformer stores as a blank.
 */
export function isBlank({ plan, numbers, series }: NumberColumn, value: unknown): boolean {
  if (value == null || value === '' || isSqlDefault(value)) return true;
  if (typeof value === 'function') return false;
  if (numbers.blanks.has(transformed(plan.column, value))) return true;
  return isSameValue(value, plan.placeholder?.()) && value !== series.rules.options.initialValue;
}

/**
 * An SQL condition for the rows without a number. Absent if the class has a placeholder, since a row
 * must then be read to tell the placeholder from a number.
 */
export function blankRowsSql({ plan, numbers, series }: NumberColumn): string | undefined {
  return (plan.placeholder?.() ?? '') === ''
    ? numbers.blanks.sql(series.resources.dialect!.syntax)
    : undefined;
}

export function heldBy(records: ValueRecords, column: NumberColumn, entity: ObjectLiteral): Held {
  const { plan, numbers, series } = column;
  const value: unknown = plan.column.getEntityValue(entity);
  if (!isBlank(column, value) && !records.isUnset(plan, entity))
    return records.isUnsaved(plan, entity) ? 'assigned' : 'supplied';
  if (value == null || !series.rules.options.when) return 'nothing';
  const stored = typeof value === 'function' ? value : transformed(plan.column, value);
  return stored === null || numbers.blanks.isDefault(stored) ? 'nothing' : 'placeholder';
}

/** Compares what the column would store, since a transformer may wrap numbers in objects. */
export function isSameNumber(
  { plan, numbers }: NumberColumn,
  left: unknown,
  right: unknown,
): boolean {
  const textOf = (value: unknown): string => numbers.blanks.textOf(transformed(plan.column, value));
  return left != null && right != null && textOf(left) === textOf(right);
}

/** The number that a stored row has, as its object would hold it. */
export function numberOf(column: NumberColumn, cells: Cells): unknown {
  const { metadata, plan } = column;
  const cell = cells.get(plan.column.databaseName);
  if (cell == null) return undefined;
  const value: unknown = metadata.connection.driver.prepareHydratedValue(cell, plan.column);
  return isBlank(column, value) ? undefined : value;
}

/** A copy of the row with `number` as supplied, so that its count moves past it. */
export function supplying(row: NumberedRow, number: unknown): NumberedRow {
  const { label, column } = row.plan;
  if (typeof number === 'function')
    throw unsupportedWrite(
      label,
      'a number that is given as SQL cannot move its count. Work it out first, and pass its value.',
    );
  return { ...row, supplied: transformed(column, number) };
}

export function isDue(row: NumberedRow): Promise<boolean> {
  return withRelations(() => row.series.rules.isDue(row.view, row.metadata)).catch(failureOf(row));
}

/** Classifies a row for `choose`. `number` is the one in the stored row, if any. */
export async function stateOf(
  row: NumberedRow,
  held: Held,
  number: unknown,
  mayBeDue: boolean,
): Promise<Stored> {
  if (number === undefined) return mayBeDue && (await isDue(row)) ? 'due' : 'draft';
  const value: unknown = row.plan.column.getEntityValue(row.entity);
  return bringsNumber(held) && typeof value !== 'function' && isSameNumber(row, value, number)
    ? 'same'
    : 'other';
}

/** What `when` reads of this row. */
export function readsOfWhen({ metadata, series, view }: NumberedRow): Map<string, Read> {
  return trace(
    metadata,
    (standIn) => series.rules.isDue(standIn, metadata),
    (read) => valueAt(view, read),
  ).reads;
}

/** The scope and period of a view, as far as they depend on the row. A part whose option throws is absent. */
export async function seriesOf(
  { metadata, series: { rules } }: NumberColumn,
  view: ObjectLiteral,
): Promise<GaplessSeries> {
  const { scope, date, reset } = rules.options;
  return {
    scope: scope && (await attempt(() => rules.scopeOf(view, metadata))),
    period: date && reset && (await attempt(() => rules.periodOf(rules.dayOf(view, metadata)))),
  };
}

export function failureOf({ plan, series }: NumberColumn): (cause: unknown) => never {
  return (cause) => {
    throw generatorFailure(series.rules, plan.label, cause);
  };
}
