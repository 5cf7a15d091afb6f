import type { QueryRunner } from 'typeorm';
import type { CounterPlan, ServedColumn } from '../generators/counter/counter-catalog.js';
import type { ObjectName } from '../storage/counters/counter-store.js';
import { isEmpty } from '../storage/rows/stored-values.js';
import { locate } from '../storage/sql/catalog.js';
import { type ColumnFacts, whyUnseen } from '../storage/sql/column-facts.js';
import { tableOf } from '../storage/sql/statements.js';
import { counterEntry } from './ledger.js';
import { existingColumns } from './review.js';
import type { SchemaModel } from './schema-model.js';

/** Drops all cached ids, and sets back each counter and count whose tables are all empty. For tests. */
export async function resetSchema(model: SchemaModel): Promise<void> {
  const { dialect, session } = model.database;
  const ifEmpty = (
    columns: readonly ServedColumn[],
    setBack: (runner: QueryRunner) => Promise<unknown>,
  ): Promise<boolean> =>
    session.run('reset the counters', async (runner) => {
      const existing = await existingColumns(model, runner, columns);
      // If no table is known, the counter's values may be stored anywhere, so it is not reset.
      if (existing.length === 0 || !(await holdNothing(model, runner, existing))) return false;
      await setBack(runner);
      return true;
    });

  for (const { columns, store, plan } of model.tracked) {
    const setBack = (): Promise<boolean> =>
      ifEmpty(columns, async (runner) => {
        if ((await store?.inspect(runner))?.status === 'ready')
          await store!.restart(runner, plan?.spec.seed ?? 1n);
        for (const column of await existingColumns(model, runner, columns))
          if (column.facts.ownCounter) await dialect.setAutoIncrement?.(runner, column, 1n);
      });
    await (plan ? plan.counter.restart(setBack) : setBack());
  }
  for (const counts of model.ownCounts)
    await ifEmpty(counts.storedIn, (runner) => counts.reset(runner));
}

/**
 * For a data source that has just dropped its tables. Counter rows were dropped with them, but sequences
 * may remain. Restarts each counter, unless there is a sign that its ids are still in use.
 */
export async function restartAfterDrop(model: SchemaModel): Promise<void> {
  for (const plan of model.counters)
    await plan.counter.restart(() =>
      model.database.session.run(`restart ${plan.spec.kind} ${plan.spec.name}`, async (runner) => {
        const { status } = await plan.store.inspect(runner);
        if (status === 'unusable' || !(await isUnused(model, runner, plan))) return false;
        if (status === 'missing') return true;
        const { location, seed } = plan.spec;
        if (
          !('sequence' in location) ||
          !(await isInClearedSchema(model, runner, location.sequence))
        )
          return false;
        await plan.store.restart(runner, seed);
        return true;
      }),
    );
}

async function isUnused(
  model: SchemaModel,
  runner: QueryRunner,
  plan: CounterPlan,
): Promise<boolean> {
  // The ledger was dropped too, so an entry in it comes from an instance that has started since.
  if (counterEntry(await model.ledger.read(runner), plan.key)) return false;
  const columns = plan.columns.length > 0 ? plan.columns : columnOfEachTable(model);
  const existing = await existingColumns(model, runner, columns);
  for (const { table } of existing)
    if (!(await isInClearedSchema(model, runner, table))) return false;
  return holdNothing(model, runner, existing);
}

/** The values of a counter that fills no column could be in any table. */
function columnOfEachTable({ dataSource }: SchemaModel): ServedColumn[] {
  return dataSource.entityMetadatas
    .filter(({ tableType }) => tableType !== 'view')
    .map((entity) => ({
      label: entity.name,
      table: tableOf(entity),
      name: entity.primaryColumns[0]!.databaseName,
    }));
}

/** TypeORM clears the data source's own schema, and those that its entities name. */
async function isInClearedSchema(
  { dataSource, database }: SchemaModel,
  runner: QueryRunner,
  name: ObjectName,
): Promise<boolean> {
  const { found } = await locate(database.dialect, runner, name);
  return [dataSource.driver, ...dataSource.entityMetadatas].some(
    ({ schema }) => !!schema && schema === found?.schema,
  );
}

/** Whether all the columns' tables are empty. False if this role may not see every row. */
async function holdNothing(
  { database }: SchemaModel,
  runner: QueryRunner,
  columns: readonly (ServedColumn & { facts: ColumnFacts })[],
): Promise<boolean> {
  for (const column of columns) {
    if (whyUnseen(column.facts)) return false;
    if (!column.facts.isUnderPolicy && !(await isEmpty(database.dialect.syntax, runner, column)))
      return false;
  }
  return true;
}
