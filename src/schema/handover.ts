import type { QueryRunner } from 'typeorm';
import { Optimizer } from '../allocation/optimizer.js';
import { counterStore } from '../storage/database.js';
import { tableOf } from '../storage/sql/statements.js';
import { raiseAbove, readGauge } from './gauge.js';
import { columnSubject, counterEntry, type Ledger, NO_COUNTER_KEY } from './ledger.js';
import type { SchemaModel, Tracked } from './schema-model.js';

/** When a column has passed from one counter to another, raises the new one above the old. */
export async function takeOverColumns(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  ledger: Ledger,
): Promise<void> {
  const formerKeys = new Set(
    tracked.columns.map((column) => ledger.get(columnSubject(column)) as string | undefined),
  );
  for (const key of formerKeys) {
    if (key === undefined || key === tracked.key) continue;
    await raiseAbove(
      model,
      runner,
      tracked,
      (await readGauge(model, runner, tracked, true)).highest,
    );
    // Rows may have been deleted, and ids handed out that were never stored.
    await raiseAbove(model, runner, tracked, await reachOf(model, runner, ledger, key));
  }
}

/** The SQL that notes which counter fills each column, where the ledger says otherwise. */
export function ownershipSql(model: SchemaModel, ledger: Ledger): string[] {
  const owners = new Map<string, string>();
  for (const metadata of model.dataSource.entityMetadatas) {
    for (const { databaseName } of metadata.columns) {
      const subject = columnSubject({ table: tableOf(metadata), name: databaseName });
      if (ledger.has(subject)) owners.set(subject, NO_COUNTER_KEY);
    }
  }
  for (const { key, columns } of model.tracked)
    for (const column of columns) owners.set(columnSubject(column), key);
  return [...owners].flatMap(([subject, key]) =>
    ledger.get(subject) === key ? [] : model.ledger.recordSql(subject, key),
  );
}

async function reachOf(
  model: SchemaModel,
  runner: QueryRunner,
  ledger: Ledger,
  key: string,
): Promise<bigint | undefined> {
  const entry = counterEntry(ledger, key);
  if (!entry) return undefined;
  const state = await counterStore(model.database, entry.location).inspect(runner);
  if (state.status !== 'ready' || state.position === undefined) return undefined;
  return new Optimizer(entry.arithmetic).blockOf(state.position).first - 1n;
}
