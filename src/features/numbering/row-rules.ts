import type { EntityMetadata } from 'typeorm';
import type { ColumnPlan, EntityPlan, ValueSource } from '../../planning/plan.js';
import { repeatedAmong, type Row, runsOf, tableMetadataOf } from '../../writing/entity-values.js';
import type { Route } from '../../writing/routing.js';
import type { Write } from '../../writing/write.js';
import { foreignKeysTo, referencedRows } from './related-rows.js';
import type { ConditionalUpdate, RuledWrite, Slot } from './slot.js';

export async function ruledWriteOf(
  write: Write,
  byCondition?: ConditionalUpdate,
): Promise<RuledWrite> {
  const { manager, request } = write;
  const values = write;
  const { plans, records, routing, transactions } = write.context;
  const { inserts, updates = [], later, isAhead = false } = request;
  const repeated = repeatedAmong([...inserts, ...(later?.inserts ?? [])]);
  const routes = new Map<ValueSource, Route>();
  const slotOf = async (
    row: (typeof updates)[number],
    plan: ColumnPlan,
    isInserted = false,
  ): Promise<Slot> => {
    const { metadata, entity, databaseEntity } = row;
    const { source } = plan;
    const keys = plans.get(metadata)?.keys ?? [];
    // `assign` also takes stored drafts, which others may be posting at the same time.
    const mayBeStored = (): boolean =>
      metadata.hasId(entity) &&
      !keys.some((key) => records.isUnsaved(key, entity) || values.expects(key, entity));
    const route =
      routes.get(source) ??
      (await routing.use(source, manager, true, (found) => Promise.resolve(found)));
    routes.set(source, route);
    return {
      metadata,
      entity,
      plan,
      route,
      isNew: isInserted && !(isAhead && mayBeStored()),
      isRepeated: repeated.has(entity),
      loaded: databaseEntity,
      changes: request.changesOf?.(row),
      holds: records.isUnset(plan, entity)
        ? 'nothing'
        : records.isUnsaved(plan, entity)
          ? 'assigned'
          : 'supplied',
      hasGainedValue: () =>
        !records.isUnset(plan, entity) &&
        (values.expects(plan, entity) || !!request.cameWithout?.(row, plan.column)),
      set: (value, instead) => values.set(plan, entity, value, instead),
    };
  };
  const ruled: Record<'own' | 'later', Slot[]> = { own: [], later: [] };
  const add = (slot: Slot, to: 'own' | 'later'): void => void ruled[to].push(slot);
  const ownColumns = (metadata: EntityMetadata): readonly ColumnPlan[] =>
    plans.get(metadata)?.late ?? [];
  for (const [rows, isInserted, to] of [
    [inserts, true, 'own'],
    [updates, false, 'own'],
    [later?.inserts ?? [], true, 'later'],
    [later?.updates ?? [], false, 'later'],
  ] as const)
    for (const { metadata, run } of runsOf(rows)) {
      const columns = ownColumns(metadata);
      for (const row of run)
        for (const plan of columns) add(await slotOf(row, plan, isInserted), to);
    }
  for (const row of byCondition ? updates : [])
    for (const { metadata, plan } of plans.get(row.metadata)?.ofSubclasses ?? [])
      add(await slotOf({ ...row, metadata }, plan), 'own');

  const columnIn = (table: EntityMetadata): ColumnPlan | undefined =>
    plans.get(table) && ruledColumns(plans.get(table)!)[0];
  const isRuled = (table: EntityMetadata): boolean => !!columnIn(table);
  const slotsInTables = async (rows: readonly Row[]): Promise<Slot[]> => {
    const found: Slot[] = [];
    for (const row of rows) {
      const plan = columnIn(tableMetadataOf(row));
      if (plan)
        found.push(await slotOf({ metadata: tableMetadataOf(row), entity: row.entity }, plan));
    }
    return found;
  };
  const changed = [...updates, ...(later?.updates ?? [])];
  return {
    manager,
    slots: ruled.own,
    later: ruled.later,
    isOneRow: inserts.length + changed.length + (later?.inserts.length ?? 0) === 1,
    siblings: () =>
      slotsInTables(changed.filter(({ metadata }) => ownColumns(metadata).length === 0)),
    async referenced(load) {
      const referring = ruled.own
        .concat(ruled.later)
        .filter(({ isNew, metadata }) => !isNew && foreignKeysTo(isRuled, metadata).length > 0);
      return slotsInTables(referencedRows(request, await load(referring), isRuled));
    },
    mayGenerate: !request.skipsGenerators && !byCondition,
    isAhead,
    listed: request.keys?.listed,
    hidesKeys: request.keys?.stayOffObjects,
    byCondition,
    onEnd: (undo) => transactions.onEnd(manager.queryRunner!, undo),
    inTransaction: (work) => transactions.within(manager, work),
  };
}

export function ruledColumns({ late, ofSubclasses = [] }: EntityPlan): ColumnPlan[] {
  return [...late, ...ofSubclasses.map(({ plan }) => plan)];
}
