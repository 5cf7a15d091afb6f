import type { QueryRunner } from 'typeorm';
import { Optimizer } from '../allocation/optimizer.js';
import { largest } from '../common/integers.js';
import { counterStore } from '../storage/counters/row-store.js';
import { evaluate, highestReachable, mostAhead } from '../storage/rows/stored-values.js';
import { tableOf } from '../storage/sql/statements.js';
import { columnSubject, counterEntry, type Ledger, NO_COUNTER_KEY } from './ledger.js';
import { readPosition } from './position.js';
import { existingColumns } from './review.js';
import { type SchemaModel, type Tracked, trackIdentity } from './schema-model.js';

/** If a column has switched counters, returns the id that the new counter must be raised above. Reads only. */
export async function findHandover(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  ledger: Ledger | undefined,
): Promise<bigint | undefined> {
  // Negative ids cannot collide with the former counter's.
  if ((tracked.plan?.counter.lowestId ?? 1n) < 0n) return undefined;
  const reaches =
    tracked.kind === 'identity' ? [] : await ownCounterReaches(model, runner, tracked, ledger);
  const formerKeys = new Set(
    tracked.columns.map((column) => ledger?.get(columnSubject(column)) as string | undefined),
  );
  for (const key of formerKeys) {
    if (key === undefined || key === tracked.key) continue;
    const { highest = 0n } = await readPosition(model, runner, tracked, true);
    // Rows may have been deleted, and ids handed out that were never stored.
    reaches.push(highest, (await reachOf(model, runner, ledger!, key)) ?? 0n);
  }
  return reaches.length === 0 ? undefined : largest(0n, ...reaches);
}

/**
 * The highest ids that the columns' own serial or auto-increment counters gave out. Checked at every
 * start, since another writer may have used the column's default.
 */
async function ownCounterReaches(
  model: SchemaModel,
  runner: QueryRunner,
  tracked: Tracked,
  ledger: Ledger | undefined,
): Promise<bigint[]> {
  const { syntax } = model.database.dialect;
  const unqualified = (name = ''): string =>
    name.replaceAll('"', '').split('.').at(-1)!.toLowerCase();
  const reaches: bigint[] = [];
  for (const column of await existingColumns(model, runner, tracked.columns)) {
    const { ownCounter, mayRead } = column.facts;
    if (!ownCounter || unqualified(ownCounter.sequence) === unqualified(tracked.name)) continue;
    const reach = await evaluate(syntax, runner, ownCounter.reach);
    const state = await tracked.store!.inspect(runner);
    if (reach === undefined || state.status !== 'ready') continue;
    const next = tracked.optimizer.blockOf(state.position ?? 0n).first;
    const gap = mostAhead(column.limit);
    // Auto-increment jumps to a supplied id however far ahead it is. A restart must not move our counter there.
    const isOutlier =
      column.isGenerated &&
      mayRead &&
      reach > next + gap &&
      (ledger?.get(columnSubject(column)) ?? tracked.key) === tracked.key;
    if (isOutlier) reaches.push(await highestReachable(syntax, runner, column, next - 1n, gap));
    else if (next <= reach) reaches.push(reach);
  }
  return reaches;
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

/** The SQL that records in the ledger which counter fills each column, for the entries that are out of date. */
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
