import type { EntityMetadata, ObjectLiteral, UpdateResult } from 'typeorm';
import { heldValueOf, preparerOf } from '../../columns/cells.js';
import { unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import { covers } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { UpdateStatement } from '../../typeorm/update-statement.js';
import { stampsOf } from '../../typeorm/update.js';
import { tableMetadataOf, valuesCopierOf } from '../../writing/entity-values.js';
import { isBlank, type NumberColumn, numberColumn, type NumberedRow } from './numbered-row.js';

/** What an update may do to the numbers of one column. */
export interface Effect {
  /** It may make `when` hold. */
  readonly mayPost: boolean;
  /** It may write a number, or move a numbered row. Only a look at the rows before and after shows that. */
  readonly mayChange: boolean;
}

/** The number columns of each class whose rows the update can match, or can convert rows into. */
export function reachedColumns(
  { pipeline, plan }: UpdateStatement,
  values: ObjectLiteral,
): NumberColumn[] {
  const top = setsClass(plan.metadata, values) ? tableMetadataOf(plan) : plan.metadata;
  return [top, ...top.childEntityMetadatas].flatMap((metadata) =>
    (pipeline.parts.plans.get(metadata)?.late ?? []).map((column) =>
      numberColumn(metadata, column),
    ),
  );
}

/** Decided by the columns that the update sets, and never by their values. */
export function effectOn(
  column: NumberColumn,
  statement: UpdateStatement,
  values: ObjectLiteral,
): Effect {
  const { metadata, plan, numbers, series } = column;
  const stamps = stampsOf(statement.plan.columns);
  const isSet = (one: ColumnMetadata): boolean => sets(values, one) || covers(stamps, one);
  const { dependencies } = numbers;
  const converts = setsClass(metadata, values);
  return {
    mayPost: converts || dependencies.mayChange('when', isSet),
    mayChange:
      converts ||
      !isBlank(column, plan.column.getEntityValue(values)) ||
      dependencies.mayChange('scope', isSet) ||
      (!!series.rules.options.immutable && dependencies.mayChange('date', isSet)),
  };
}

/** If the update's values hold a blank number, as a stale object's may, sets the column to itself instead. */
export function keepNumber(
  column: NumberColumn,
  statement: UpdateStatement,
  values: ObjectLiteral,
): void {
  const { plan } = column;
  const { builder } = statement;
  if (plan.column.embeddedMetadata && values[plan.column.propertyPath] !== undefined)
    throw unsupportedWrite(
      plan.label,
      'TypeORM stores NULL for a key with a dot, whatever its value. Nest the objects instead.',
    );
  const value: unknown = plan.column.getEntityValue(values);
  if (value === undefined || !isBlank(column, value)) return;
  const kept = valuesCopierOf(statement.plan.metadata)(statement.directValues!);
  plan.column.setEntityValue(kept, () => builder.escape(plan.column.databaseName));
  builder.set(kept);
}

export function sets(values: ObjectLiteral, column: ColumnMetadata): boolean {
  return [
    heldValueOf(column, values),
    column.relationMetadata?.getEntityValue(values),
    values[column.propertyPath],
  ].some((value) => value !== undefined);
}

function setsClass({ discriminatorColumn }: EntityMetadata, values: ObjectLiteral): boolean {
  return !!discriminatorColumn && sets(values, discriminatorColumn);
}

/** Patches the new numbers into the caller's RETURNING rows, which were produced before the numbering. */
export function showNumbers({ raw }: UpdateResult, rows: readonly NumberedRow[]): void {
  const records = (Array.isArray(raw) && rows.length > 0 ? raw : []) as ObjectLiteral[];
  const keyIn = (record: ObjectLiteral): string =>
    keyText(
      rows[0]!.metadata.primaryColumns.map(({ databaseName }): unknown => record[databaseName]),
    );
  const byKey = new Map(records.map((record) => [keyIn(record), record]));
  for (const {
    plan: { column },
    key,
    given,
  } of rows) {
    const record = records.length === 1 ? records[0] : byKey.get(keyText(key));
    if (record && column.databaseName in record)
      record[column.databaseName] = preparerOf(column)(given!.value);
  }
}
