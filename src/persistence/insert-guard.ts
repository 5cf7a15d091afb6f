import type { InsertResult, ObjectLiteral } from 'typeorm';
import { IdGenError } from '../common/errors.js';
import type { EntityPlan, IdentityPlan } from '../planning/plan.js';
import type { ConflictInserter } from './conflict-insert.js';
import { isUnset, needsValue, runsOn, setValue } from './entity-values.js';
import type { InsertStatement } from './typeorm/insert-statement.js';

export function unsupportedWrite(label: string, causeAndFix: string): IdGenError {
  return new IdGenError('UNSUPPORTED_WRITE', `${label}: ${causeAndFix}`);
}

/** Sees each INSERT of an entity that uses us, so that none ends in a silent wrong value. */
export async function guardInsert(
  plan: EntityPlan,
  statement: InsertStatement,
  conflicts: ConflictInserter,
): Promise<InsertResult> {
  const { rows, callsListeners, isFromSelect, onConflict } = statement;
  for (const column of plan.columns) {
    if (!runsOn(column, 'insert')) continue;
    if (statement.omits(column.column)) {
      if (isFromSelect)
        throw unsupportedWrite(
          column.label,
          'INSERT … SELECT has no objects to generate values for. Select a value for this column too, or load the rows and use insertAll.',
        );
      statement.include(column.column);
    }
    if (!callsListeners && rows.some((row) => needsValue(column, row, 'insert'))) {
      throw unsupportedWrite(
        column.label,
        'it has no value, and none is generated with listeners turned off. Turn them on, or call assign() first.',
      );
    }
  }
  if (callsListeners && rows.length > 1 && new Set(rows).size < rows.length) {
    throw unsupportedWrite(
      plan.metadata.name,
      'one object is in the list twice, and cannot hold the values of two rows. Pass a copy for each row.',
    );
  }
  if (onConflict && rows.length > 0) return conflicts.insert(plan, statement, onConflict);
  return plan.identity ? insertWithIdentity(plan.identity, statement) : statement.run();
}

async function insertWithIdentity(
  identity: IdentityPlan,
  statement: InsertStatement,
): Promise<InsertResult> {
  const { label, column, codec } = identity;
  const { rows, callsListeners } = statement;
  // TypeORM drops a supplied id on PostgreSQL, and reports made-up ones on MySQL and SQLite.
  if (rows.some((row) => !isUnset(column, row))) {
    throw unsupportedWrite(
      label,
      'the database makes this IDENTITY value, so a new row cannot bring its own. Leave it unset, or use SEQUENCE, which keeps a supplied id.',
    );
  }
  const result = await statement.run();
  const reported = result.generatedMaps.map(
    (map) => column.getEntityValue(map) as number | string | undefined,
  );
  // On sql.js, TypeORM reports the last row's id for every row.
  const repeatsLast = reported.length > 1 && reported[0] === reported[1];
  result.generatedMaps.forEach((generated: ObjectLiteral, index) => {
    const raw = reported[index];
    if (raw === undefined) return;
    const value = codec.fromStored(repeatsLast ? Number(raw) - (reported.length - 1 - index) : raw);
    // Inside `save`, the generated map is yet to go through the column's transformer.
    setValue(identity, generated, callsListeners ? value : codec.toStored(value));
    for (const target of [rows[index]!, result.identifiers[index]])
      if (target) setValue(identity, target, value);
  });
  return result;
}
