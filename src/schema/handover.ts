import type { QueryRunner } from 'typeorm';
import { Optimizer } from '../allocation/optimizer.js';
import { counterStore } from '../storage/database.js';
import { evaluate } from '../storage/rows/stored-values.js';
import { tableOf } from '../storage/sql/statements.js';
import { raiseAbove, readGauge } from './gauge.js';
import { columnSubject, counterEntry, type Ledger, NO_COUNTER_KEY } from './ledger.js';
import { existingColumns } from './review.js';
import { type SchemaModel, type Tracked, trackIdentity } from './schema-model.js';

/** When a column has passed from one counter to another, raises the new one above the old. */
export async function takeOverColumns(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  ledger: Ledger | undefined,
): Promise<void> {
  if (tracked.kind !== 'identity') await passOwnCounters(model, runner, tracked);
  if (!ledger) return;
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

/** At every start, since a serial or auto-increment column may have been written by its default. */
async function passOwnCounters(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
): Promise<void> {
  for (const {
    facts: { ownCounter },
  } of await existingColumns(model, runner, tracked.columns)) {
    const unqualified = (name = ''): string =>
      name.replaceAll('"', '').split('.').at(-1)!.toLowerCase();
    if (!ownCounter || unqualified(ownCounter.sequence) === unqualified(tracked.name)) continue;
    const reach = await evaluate(model.database.dialect.syntax, runner, ownCounter.reach);
    const state = await tracked.store!.inspect(runner);
    if (
      reach !== undefined &&
      state.status === 'ready' &&
      tracked.optimizer.blockOf(state.position ?? 0n).first <= reach
    )
      await raiseAbove(model, runner, tracked, reach);
  }
}

/** The columns that a counter of ours filled, and that have gone back to TypeORM's auto-increment. */
export function returnedColumns(model: SchemaModel, ledger: Ledger): Tracked[] {
  const served = new Set(model.tracked.flatMap(({ columns }) => columns.map(columnSubject)));
  return model.dataSource.entityMetadatas.flatMap((metadata) =>
    metadata.columns.flatMap(
      ({ isGenerated, generationStrategy, databaseName: name, propertyPath }) => {
        const column = {
          label: `${metadata.name}.${propertyPath}`,
          table: model.place(tableOf(metadata)),
          name,
        };
        const subject = columnSubject(column);
        const isReturned =
          isGenerated &&
          generationStrategy !== 'uuid' &&
          !served.has(subject) &&
          counterEntry(ledger, ledger.get(subject) as string);
        return isReturned ? [trackIdentity(model.database, column)] : [];
      },
    ),
  );
}

/** The SQL that notes which counter fills each column, where the ledger says otherwise. */
export function ownershipSql(model: SchemaModel, ledger: Ledger): string[] {
  const owners = new Map<string, string>();
  for (const metadata of model.dataSource.entityMetadatas) {
    for (const { databaseName } of metadata.columns) {
      const subject = columnSubject({ table: model.place(tableOf(metadata)), name: databaseName });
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
