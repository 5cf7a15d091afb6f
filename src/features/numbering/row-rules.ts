import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import type { RowRule, Slot } from '../../generators/extensions.js';
import type { ColumnPlan, EntityPlan, ValueSource } from '../../planning/plan.js';
import { hasRowRule } from '../../writing/needs.js';
import type { PendingValues, ValueContext } from '../../writing/pending-values.js';
import type { Route, Routing } from '../../writing/routing.js';
import type { PartialWrite } from '../../writing/write.js';
import { repeatedAmong, type Row, runsOf, tableMetadataOf } from '../../writing/entity-values.js';
import { foreignKeysTo, referencedRows } from './related-rows.js';

/** Hands each row rule its columns of the whole write. Resolves to the checks that must follow it. */
export async function applyRowRules(
  { plans, records, routing, transactions }: ValueContext & { readonly routing: Routing },
  write: PartialWrite,
  manager: EntityManager,
  values: PendingValues,
  generates: boolean,
): Promise<(() => Promise<void>)[]> {
  const { inserts, updates = [], byCondition, later } = write;
  const isAhead = !write.send;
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
      changes: write.changesOf?.(row),
      holds: records.isUnset(plan, entity)
        ? 'nothing'
        : records.isUnsaved(plan, entity)
          ? 'assigned'
          : 'supplied',
      hasGainedValue: () =>
        !records.isUnset(plan, entity) &&
        (values.expects(plan, entity) || !!write.cameWithout?.(row, plan.column)),
      set: (value, instead) => values.set(plan, entity, value, instead),
    };
  };
  const slots = new Map<RowRule, Record<'own' | 'later', Slot[]>>();
  const add = (slot: Slot, { source }: ColumnPlan, to: 'own' | 'later'): void =>
    void getOrCreate(slots, source.rowRule!, () => ({ own: [], later: [] }))[to].push(slot);
  const ownColumns = (metadata: EntityMetadata): ColumnPlan[] =>
    plans.get(metadata)?.columns.filter(hasRowRule) ?? [];
  for (const [rows, isInserted, to] of [
    [inserts, true, 'own'],
    [updates, false, 'own'],
    [later?.inserts ?? [], true, 'later'],
    [later?.updates ?? [], false, 'later'],
  ] as const)
    for (const { metadata, run } of runsOf(rows)) {
      const columns = ownColumns(metadata);
      for (const row of run)
        for (const plan of columns) add(await slotOf(row, plan, isInserted), plan, to);
    }
  for (const row of byCondition ? updates : [])
    for (const { metadata, plan } of plans.get(row.metadata)?.ofSubclasses ?? [])
      add(await slotOf({ ...row, metadata }, plan), plan, 'own');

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
  const checks: (() => Promise<void>)[] = [];
  for (const [rule, ruled] of slots) {
    const check = await rule.apply({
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
        return slotsInTables(referencedRows(write, await load(referring), isRuled));
      },
      mayGenerate: generates && !byCondition,
      isAhead,
      listed: write.keys?.listed,
      hidesKeys: write.keys?.stayOffObjects,
      byCondition,
      onEnd: (undo) => transactions.onEnd(manager.queryRunner!, undo),
      inTransaction: (work) => transactions.within(manager, work),
    });
    if (check) checks.push(check);
  }
  return checks;
}

/** Whether a direct INSERT or UPDATE must be one transaction with what its row rules do. */
export function needsTransaction(
  entity: EntityPlan,
  rows: readonly ObjectLiteral[],
  isUpdate: boolean,
): boolean {
  return ruledColumns(entity).some((plan) =>
    rows.some((row) => plan.source.rowRule!.needsTransaction(plan.column, row, isUpdate)),
  );
}

/** The columns whose row rules a write of this entity may concern. */
export function ruledColumns({ columns, ofSubclasses = [] }: EntityPlan): ColumnPlan[] {
  return [...columns.filter(hasRowRule), ...ofSubclasses.map(({ plan }) => plan)];
}
