import { MovedTablesError } from '../../common/errors.js';
import type { ColumnPlan } from '../../planning/plan.js';
import { driverErrorOf } from '../../storage/sessions/failures.js';
import type { Feature } from '../../typeorm/feature.js';

const DIVISION_BY_ZERO = '22012';

/**
 * With tenants, an INSERT's ids come from counters cached for its tables. A check in RETURNING divides
 * by zero if the INSERT reaches other tables by now, so a cached route costs no extra statement.
 */
export const routeCheck: Feature = {
  serves: ({ columns }) => columns.some(isRouted),

  async aroundInsert(sending, proceed) {
    const { statement, rows } = sending;
    const { routing } = statement.pipeline.parts;
    const conditions = new Set(
      statement.plan.columns
        .filter(isRouted)
        .flatMap(({ source }) => routing.last(source).condition ?? []),
    );
    if (conditions.size === 0 || rows.length === 0) return proceed(sending);
    const hide = statement.returning.add([
      `(SELECT 1 / CAST(${[...conditions].join(' AND ')} AS int))`,
    ]);
    try {
      const result = await proceed(sending);
      hide(result);
      return result;
    } catch (cause) {
      // Forget the route on any error: another tenant's ids may cause a duplicate key before the check runs.
      routing.forget();
      throw driverErrorOf(cause).code === DIVISION_BY_ZERO
        ? new MovedTablesError({ cause })
        : cause;
    }
  },
};

/** An adopted key is drawn from its own table's sequence, wherever that is. */
function isRouted({ source, column }: ColumnPlan): boolean {
  return !!source.counter && !column.isGenerated;
}
