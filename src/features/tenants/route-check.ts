import type { InsertResult, ObjectLiteral } from 'typeorm';
import { MovedTablesError } from '../../common/errors.js';
import type { ColumnPlan } from '../../planning/plan.js';
import { driverErrorOf } from '../../storage/sessions/failures.js';
import type { Feature } from '../../typeorm/feature.js';
import type { Routing } from '../../writing/routing.js';

const ALIAS = 'idgen_route';
const DIVISION_BY_ZERO = '22012';

/**
 * Among tenants, an INSERT's ids come from the counters that were remembered for its tables. The
 * statement itself fails where the tables are others by now, so a warm write needs no statement to ask.
 */
export const routeCheck: Feature = {
  serves: ({ columns }) => columns.some(isRouted),

  aroundInsert(sending, proceed) {
    const { statement, rows } = sending;
    const { routing } = statement.pipeline.parts;
    const conditions = new Set(
      statement.plan.columns
        .filter(isRouted)
        .flatMap(({ source }) => routing.last(source).condition ?? []),
    );
    if (conditions.size === 0 || rows.length === 0) return proceed(sending);
    statement.alsoReturn(`(SELECT 1 / CAST(${[...conditions].join(' AND ')} AS int)) AS ${ALIAS}`);
    return checked(routing, () => proceed(sending));
  },
};

/** An adopted key is drawn from its own table's sequence, wherever that is. */
function isRouted({ source, column }: ColumnPlan): boolean {
  return !!source.counter && !column.isGenerated;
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
