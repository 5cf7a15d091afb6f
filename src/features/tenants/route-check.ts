import { MovedTablesError } from '../../common/errors.js';
import type { ColumnPlan } from '../../planning/plan.js';
import { driverErrorOf } from '../../storage/sessions/failures.js';
import type { Feature } from '../../typeorm/feature.js';

const DIVISION_BY_ZERO = '22012';

/**
 * Among tenants, an INSERT's ids come from the counters that were remembered for its tables. The
 * statement itself fails where the tables are others by now, so a warm write needs no statement to ask.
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
      // Ids from another tenant's counter may fail as a duplicate key before the check is reached.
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
