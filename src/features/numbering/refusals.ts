import type { QueryRunner } from 'typeorm';
import { heldValueOf } from '../../columns/cells.js';
import { unsupportedWrite } from '../../common/errors.js';
import { rewriteOf } from '../../storage/sql/column-facts.js';
import type { ValueRecords } from '../../writing/value-records.js';
import type { Write } from '../../writing/write.js';
import type { GaplessSeries } from './gapless-rules.js';
import {
  failureOf,
  isDue,
  type NumberColumn,
  type NumberedRow,
  readsOfWhen,
} from './numbered-row.js';
import { withRelations } from './row-views.js';

// Refuses the writes that would repeat, lose or change a number.

/** Whether a numbered row has gone to another scope, whose count must then pass its number. `immutable` refuses that. */
export function hasMoved(
  column: NumberColumn,
  before: GaplessSeries,
  after: GaplessSeries,
): boolean {
  if (before.scope !== after.scope)
    refuseIfImmutable(column, 'move a numbered row to another scope');
  if (before.period !== after.period)
    refuseIfImmutable(column, 'date a numbered row in another period');
  return before.scope !== after.scope;
}

/** `stored` is the number that the row has had so far. */
export function refuseSuppliedIfImmutable(column: NumberColumn, stored: unknown): void {
  refuseIfImmutable(
    column,
    stored === undefined
      ? 'supply a number, as only insertAll and insertStream may'
      : 'change a stored number',
  );
}

export function refuseIfImmutable({ plan, series }: NumberColumn, deed: string): void {
  if (series.rules.options.immutable)
    throw unsupportedWrite(
      plan.label,
      `it is immutable, and this write would ${deed}. Leave that value out, or send the stored one.`,
    );
}

/** Checks that a number from `assign` still fits when its object is written. `stored` is the row's number. */
export async function confirmAssigned(
  records: ValueRecords,
  runner: QueryRunner,
  row: NumberedRow,
  stored?: unknown,
): Promise<void> {
  const { plan, entity, view, metadata } = row;
  const { rules } = row.series;
  const origin = records.originOf(plan, entity);
  if (!origin) return;
  const refuse = (reason: string, fix = 'call assign() after such changes'): never => {
    throw unsupportedWrite(
      plan.label,
      `the object got ${String(plan.column.getEntityValue(entity))} from assign(), and ${reason}. Roll the transaction back, and ${fix}.`,
    );
  };
  const together = 'assign and write with the manager of one transaction';
  if ((origin.taker.runner ?? runner) !== runner)
    refuse(
      'is written outside that transaction, whose rollback would give the number again',
      together,
    );
  if (stored !== undefined) refuse('its row has since got another number', together);
  if (!(await isDue(row))) refuse('when no longer holds for it');
  const assigned = origin.detail as GaplessSeries;
  const { scope, period } = await withRelations(() => rules.place(view, metadata)).catch(
    failureOf(row),
  );
  if (scope !== assigned.scope) refuse('now has another scope');
  // Without a `date` option, a row belongs to the period in which it was numbered.
  if (rules.options.date && period !== assigned.period) refuse('now has a date in another period');
}

/** Refuses concurrent inserts of one object: they make two rows, and it can hold only one number. */
export function refuseSecondInsert(write: Write, row: NumberedRow): void {
  const { plan, entity } = row;
  const taker = write.context.records.originOf(plan, entity)?.taker;
  if (!taker || taker.isAhead) return;
  const isElsewhere = !!taker.runner && taker.runner !== write.runner;
  const hasGained =
    !write.context.records.isUnset(plan, entity) &&
    (write.expects(plan, entity) || write.request.cameWithout?.(row.written!, plan.column));
  if (isElsewhere || hasGained)
    throw unsupportedWrite(
      plan.label,
      'another write is inserting this object too, and has numbered it. Await one write of an object before the next, or give each row its own object and embedded objects.',
    );
}

/** A new row is numbered by its object's scope, so its INSERT must store that scope. */
export function refuseUnwrittenScope(
  { numbers, entity, plan }: NumberedRow,
  listed: readonly string[] = [],
): void {
  for (const column of numbers.scope.ownColumns) {
    const value: unknown = heldValueOf(column, entity);
    const fallback: unknown = column.default;
    const isLeftOut = listed.length > 0 ? !listed.includes(column.propertyPath) : !column.isInsert;
    // Only a constant default is known to differ. Otherwise the database may compute the object's value.
    if (
      isLeftOut &&
      value != null &&
      fallback !== undefined &&
      typeof fallback !== 'function' &&
      String(value as string) !== String(fallback as string)
    )
      throw unsupportedWrite(
        plan.label,
        `this INSERT leaves ${column.propertyPath} to its default, so the row would get another scope than its number. Insert that column too.`,
      );
  }
}

/** Refuses a draft that a trigger or generated column may post, if it has no key to be read back by. */
export function refuseUnseenPosting(row: NumberedRow): void {
  const { numbers, key, plan } = row;
  if (!key.includes(undefined)) return;
  for (const { column, relations } of readsOfWhen(row).values())
    if (
      relations.length === 0 &&
      (column.asExpression ||
        rewriteOf(numbers, { ...numbers.stored, name: column.databaseName }, 'INSERT'))
    )
      throw unsupportedWrite(
        plan.label,
        `the database sets ${column.propertyPath}, which when reads, and without its key the row cannot be read back. Leave out reload: false and updateEntity(false).`,
      );
}
