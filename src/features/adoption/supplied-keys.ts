import type { QueryRunner } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import { getOrCreate } from '../../common/collections.js';
import { dialectOf } from '../../dialects/index.js';
import type { ColumnPlan } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { type Row, valueOf } from '../../writing/entity-values.js';
import type { ValueRecords } from '../../writing/value-records.js';
import type { Write } from '../../writing/write.js';
import { adoptedKeyOf } from './adopted-key.js';

/** For each key column: whether each supplied id is kept (true) or replaced by a generated one. */
export type Verdicts = Map<ColumnMetadata, Map<unknown, boolean>>;

/** The verdicts of the writes that are running, so that their INSERTs need not ask the database again. */
const settled = new WeakMap<QueryRunner, Set<Verdicts>>();

/** Makes a write's verdicts visible to the INSERTs on its runner. Returns a function that removes them. */
export function showVerdicts(runner: QueryRunner, verdicts: Verdicts): () => void {
  const running = getOrCreate(settled, runner, () => new Set<Verdicts>()).add(verdicts);
  return () => void running.delete(verdicts);
}

/** Moves the counter past supplied ids. Returns for each whether it is kept, rather than replaced. */
export async function acceptKeys(
  plan: ColumnPlan,
  runner: QueryRunner,
  values: readonly unknown[],
  listed: readonly string[] = [],
): Promise<boolean[]> {
  const { column } = plan;
  const key = adoptedKeyOf(plan);
  const running = [...(settled.get(runner) ?? [])].flatMap(
    (verdicts) => verdicts.get(column) ?? [],
  );
  const verdicts = values.map((value) => running.find((known) => known.has(value))?.get(value));
  const open = [...values.keys()].filter((index) => verdicts[index] === undefined);
  // An explicit column list that omits the key means that the key is to be generated.
  if (listed.length > 0 && !listed.includes(column.propertyPath))
    return verdicts.map((verdict) => verdict ?? false);
  if (open.length > 0 && key) {
    const stored = open.map((index) => transformed(column, values[index]));
    const found = await key.accept(runner, stored, isSent(column, listed));
    open.forEach((index, position) => (verdicts[index] = found[position]));
  }
  return verdicts.map((verdict) => verdict ?? true);
}

/**
 * Accepts all supplied ids of a write before its first INSERT, so that no generated id collides with
 * one. Returns the rows whose id is to be replaced.
 */
export async function acceptSupplied(
  write: Write,
  verdicts: Verdicts,
): Promise<[ColumnPlan, Row][]> {
  const { inserts, later, keys = {} } = write.request;
  const { plans, records } = write.context;
  const runner = write.runner!;
  const supplied = new Map<ColumnPlan, Row[]>();
  for (const row of later ? [...inserts, ...later.inserts] : inserts) {
    for (const plan of plans.get(row.metadata)?.columns ?? []) {
      if (!adoptedKeyOf(plan)) continue;
      const value = valueOf(plan.column, row.entity);
      if (typeof value === 'function' || records.isUnset(plan, row.entity)) continue;
      if (records.isUnsaved(plan, row.entity)) settle(verdicts, plan, [value]);
      else getOrCreate(supplied, plan, (): Row[] => []).push(row);
    }
  }
  const own = later && new Set(inserts);
  const replaced: [ColumnPlan, Row][] = [];
  for (const [plan, rows] of supplied) {
    const values = rows.map(({ entity }) => valueOf(plan.column, entity));
    const areStored = await acceptKeys(plan, runner, values, keys.listed);
    if (keys.areRenewed && adoptedKeyOf(plan)!.isLeftToInsert && !isSent(plan.column, keys.listed))
      for (const index of await reusedAmong(records, plan, runner, rows)) areStored[index] = false;
    rows.forEach((row, index) => {
      settle(verdicts, plan, [values[index]], areStored[index]);
      if (!areStored[index] && (own?.has(row) ?? true)) replaced.push([plan, row]);
    });
  }
  return replaced;
}

/** The indexes of the objects whose id came from an earlier write, and is still in the table. */
async function reusedAmong(
  records: ValueRecords,
  plan: ColumnPlan,
  runner: QueryRunner,
  rows: readonly Row[],
): Promise<number[]> {
  const reused = [...rows.keys()].filter(
    (index) => records.stateOf(plan, rows[index]!.entity) === 'stored',
  );
  const found = await lookUpRows(dialectOf(runner.connection)!.syntax, runner, rows[0]!.metadata, {
    by: [plan.column],
    keys: reused.map((index) => [
      transformed(plan.column, valueOf(plan.column, rows[index]!.entity)),
    ]),
    read: [],
  });
  return reused.filter((_, position) => found[position]!.length > 0);
}

/** Records whether these ids are kept. Freshly drawn ids always are. */
export function settle(
  verdicts: Verdicts,
  { column }: ColumnPlan,
  values: readonly unknown[],
  isStored: boolean = true,
): void {
  const known = getOrCreate(verdicts, column, () => new Map<unknown, boolean>());
  for (const value of values) known.set(value, isStored);
}

/** Whether TypeORM puts the column into an INSERT on a database that has defaults for keys. */
function isSent(
  { generationStrategy, propertyPath }: ColumnMetadata,
  listed: readonly string[] = [],
): boolean {
  return generationStrategy !== 'increment' || listed.includes(propertyPath);
}
