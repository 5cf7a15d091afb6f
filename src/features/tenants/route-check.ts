import type { InsertResult, ObjectLiteral } from 'typeorm';
import { MovedTablesError } from '../../common/errors.js';
import { driverErrorOf } from '../../storage/sessions/failures.js';
import type { Routing } from '../../writing/routing.js';
import type { InsertContext } from '../adoption/insert-keys.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';

const ALIAS = 'idgen_route';
const DIVISION_BY_ZERO = '22012';

/**
 * Among tenants, an INSERT's ids come from the counters that were remembered for its tables. The
 * statement itself fails where the tables are others by now, so a warm write needs no statement to ask.
 */
export function checkingRoutes(
  { pipeline, plan }: InsertContext,
  statement: InsertStatement,
  send: () => Promise<InsertResult>,
): Promise<InsertResult> {
  const { routing } = pipeline.parts;
  const conditions: string[] = [];
  for (const { source } of plan.columns) {
    const condition = source.counter && !source.adoptedKey && routing.last(source).condition;
    if (condition && !conditions.includes(condition)) conditions.push(condition);
  }
  if (conditions.length === 0) return send();
  statement.alsoReturn(`(SELECT 1 / CAST(${conditions.join(' AND ')} AS int)) AS ${ALIAS}`);
  return checked(routing, send);
}

async function checked(routing: Routing, send: () => Promise<InsertResult>): Promise<InsertResult> {
  try {
    const result = await send();
    const rows = result.raw as ObjectLiteral[];
    for (const row of rows) delete row[ALIAS];
    if (Object.keys(rows[0] ?? {}).length === 0) result.raw = [];
    return result;
  } catch (cause) {
    // Ids from another tenant's counter may fail as a duplicate key before the check is reached.
    routing.forget();
    throw driverErrorOf(cause).code === DIVISION_BY_ZERO ? new MovedTablesError({ cause }) : cause;
  }
}
