import type { Step } from '../../writing/pipeline.js';
import { ignore } from '../../common/time-limit.js';
import { type ColumnPlan, covers, readsEntity } from '../../planning/plan.js';
import type { Feature } from '../../typeorm/feature.js';
import { noteChunks } from '../../typeorm/save.js';
import { draw, generatedValues } from '../../writing/generation.js';
import type { Write } from '../../writing/write.js';
import { adoptedColumns, adoptedKeyOf } from './adopted-key.js';
import { drawKeys, withAdoptedKeys } from './insert-keys.js';
import { acceptSupplied, settle, showVerdicts, type Verdicts } from './supplied-keys.js';

/**
 * Takes over keys that TypeORM or the database used to generate. They are filled in at the INSERT,
 * unless something such as a listener or another generator needs them earlier.
 */
export const adoption: Feature = {
  serves: ({ columns }) => columns.some(({ column }) => column.isGenerated),

  install(wrappers, plans) {
    noteChunks(wrappers.neededBy('adopted keys'));
    // On MySQL and SQLite, TypeORM would derive the keys of a multi-row INSERT from the last insert id.
    // Removing our columns from `generatedColumns` prevents that.
    for (const { metadata, columns } of plans) {
      const counted = columns.filter((plan) => adoptedKeyOf(plan)?.isLeftToInsert === false);
      const others = metadata.generatedColumns.filter((column) => !covers(counted, column));
      if (counted.length > 0) wrappers.replace(metadata, 'generatedColumns', others);
    }
  },

  stepFor(write) {
    const mayBringKeys = write.bringsValues || !!write.request.later;
    return (mayBringKeys || needsKeysEarly(write)) && write.plans.insert.some(adoption.serves)
      ? stepOf(write)
      : undefined;
  },

  aroundInsert: (sending, proceed) =>
    sending.rows.length > 0 ? withAdoptedKeys(sending, proceed) : proceed(sending),
};

function stepOf(write: Write): Step {
  return {
    async beforeListeners(proceed) {
      const verdicts: Verdicts = new Map();
      const hide = write.runner ? showVerdicts(write.runner, verdicts) : ignore;
      try {
        const isEarly = needsKeysEarly(write);
        for (const [plan, row] of write.request.isAhead
          ? []
          : await acceptSupplied(write, verdicts)) {
          write.expect(plan, row);
          if (isEarly && !Object.isFrozen(row.entity)) write.set(plan, row.entity, undefined);
        }
        if (isEarly) await reserveKeys(write, verdicts);
        return await proceed();
      } finally {
        hide();
      }
    },
  };
}

/** Whether the keys go on the objects before the INSERT. */
function needsKeysEarly(write: Write): boolean {
  const { send, keys, skipsGenerators } = write.request;
  if (!send || keys?.areNeeded) return true;
  const isRead =
    !skipsGenerators && write.plans.insert.some(({ columns }) => columns.some(readsEntity));
  return !keys?.cannotBeEarly && (isRead || write.isObserved('insert'));
}

function reserveKeys(write: Write, verdicts: Verdicts): Promise<void> {
  const { send, isAhead, keys } = write.request;
  // Without our wrapper, TypeORM omits such a key from the INSERT, and the column's default applies.
  const isDropped = (plan: ColumnPlan): boolean =>
    !send && !isAhead && !!adoptedKeyOf(plan)?.isLeftToInsert;
  return draw(write, {
    event: 'insert',
    columnsOf: (plan) => adoptedColumns(plan).filter((column) => !isDropped(column)),
    skips: keys?.stayOffObjects ? Object.isFrozen : undefined,
    put: (plan, entity, value) => write.reserve(plan, entity, value),
    async valuesFor(need) {
      const [plan] = need.plans as [ColumnPlan];
      if (isAhead || !adoptedKeyOf(plan)) return generatedValues(write, need, 'insert');
      const ids = await drawKeys(plan, write.runner!, need.entities.length, false);
      if (!keys?.areNeeded) settle(verdicts, plan, ids);
      return ids.length > 0 || !keys?.areNeeded ? ids : generatedValues(write, need, 'insert');
    },
  });
}
