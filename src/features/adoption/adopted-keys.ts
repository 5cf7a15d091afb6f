import type { QueryRunner } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import { getOrCreate } from '../../common/collections.js';
import { generatorFailure, IdGenError } from '../../common/errors.js';
import { dialectOf } from '../../dialects/index.js';
import type { ColumnPlan, Mapping } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { type Row, valueOf } from '../../writing/entity-values.js';
import { generateValues } from '../../writing/generate.js';
import type { ValueRecords } from '../../writing/value-records.js';
import type { Write } from '../../writing/write.js';

/** For each key column: whether each value that a write brings is to be stored. */
export type Verdicts = Map<ColumnMetadata, Map<unknown, boolean>>;

/** Gives writes the ids of adopted keys as the database would have, and moves counters past supplied ones. */
export class AdoptedKeys {
  /** The verdicts of the writes that are running, so that their INSERTs need not ask the database again. */
  private readonly settled = new WeakMap<QueryRunner, Set<Verdicts>>();

  constructor(
    private readonly plans: Mapping['entities'],
    private readonly records: ValueRecords,
  ) {}

  /**
   * `canRetry` says that the write survives an id that turns out to be taken. Gives no ids where
   * the INSERT can draw them itself.
   */
  async draw(
    plan: ColumnPlan,
    runner: QueryRunner,
    count: number,
    canRetry: boolean,
  ): Promise<unknown[]> {
    const { source, label, column } = plan;
    let ids: readonly unknown[];
    if (source.adoptedKey) {
      ids = await source.adoptedKey.draw(runner, count, canRetry).catch((error: unknown) => {
        throw error instanceof IdGenError ? generatorFailure(source, label, error) : error;
      });
    } else {
      const context = {
        entity: {},
        params: source.params,
        event: 'insert',
        manager: runner.manager,
        column,
      } as const;
      ids = await generateValues(
        source,
        source,
        new Array<typeof context>(count).fill(context),
        label,
      );
    }
    return ids.map((id) => plan.toProperty(id));
  }

  /** Says for each supplied value whether it is stored. The others get a generated id. */
  async accept(
    plan: ColumnPlan,
    runner: QueryRunner,
    values: readonly unknown[],
    listed: readonly string[] = [],
  ): Promise<boolean[]> {
    const { source, column } = plan;
    const running = [...(this.settled.get(runner) ?? [])].flatMap(
      (verdicts) => verdicts.get(column) ?? [],
    );
    const verdicts = values.map((value) => running.find((known) => known.has(value))?.get(value));
    const open = [...values.keys()].filter((index) => verdicts[index] === undefined);
    // A list of columns that leaves the key out asks for a new one.
    if (listed.length > 0 && !listed.includes(column.propertyPath))
      return verdicts.map((verdict) => verdict ?? false);
    if (open.length > 0 && source.adoptedKey) {
      const stored = open.map((index) => transformed(column, values[index]));
      const found = await source.adoptedKey.accept(runner, stored, isSent(column, listed));
      open.forEach((index, position) => (verdicts[index] = found[position]));
    }
    return verdicts.map((verdict) => verdict ?? true);
  }

  /** Shows a write's verdicts to its INSERTs. Returns the function that ends this. */
  open(runner: QueryRunner, verdicts: Verdicts): () => void {
    const running = getOrCreate(this.settled, runner, () => new Set<Verdicts>()).add(verdicts);
    return () => void running.delete(verdicts);
  }

  /**
   * Judges all ids that a write brings before its first INSERT, so that none of its generated ids
   * meets one of them. Gives the rows whose id is to be replaced.
   */
  async acceptSupplied(
    { runner, inserts, later, keys = {} }: Write,
    verdicts: Verdicts,
  ): Promise<[ColumnPlan, Row][]> {
    const supplied = new Map<ColumnPlan, Row[]>();
    for (const row of later ? [...inserts, ...later.inserts] : inserts) {
      for (const plan of this.plans.get(row.metadata)?.adopted ?? []) {
        const value = valueOf(plan.column, row.entity);
        if (
          !plan.source.adoptedKey ||
          typeof value === 'function' ||
          this.records.isUnset(plan, row.entity)
        )
          continue;
        if (this.records.isUnsaved(plan, row.entity)) settle(verdicts, plan, [value]);
        else getOrCreate(supplied, plan, (): Row[] => []).push(row);
      }
    }
    const own = later && new Set(inserts);
    const replaced: [ColumnPlan, Row][] = [];
    for (const [plan, rows] of supplied) {
      const values = rows.map(({ entity }) => valueOf(plan.column, entity));
      const areStored = await this.accept(plan, runner, values, keys.listed);
      if (
        keys.areRenewed &&
        plan.source.adoptedKey!.isLeftToInsert &&
        !isSent(plan.column, keys.listed)
      )
        for (const index of await this.reusedAmong(plan, runner, rows)) areStored[index] = false;
      rows.forEach((row, index) => {
        settle(verdicts, plan, [values[index]], areStored[index]);
        if (!areStored[index] && (own?.has(row) ?? true)) replaced.push([plan, row]);
      });
    }
    return replaced;
  }

  /** The positions of the objects that got their id from an earlier write, whose row still has it. */
  private async reusedAmong(
    plan: ColumnPlan,
    runner: QueryRunner,
    rows: readonly Row[],
  ): Promise<number[]> {
    const reused = [...rows.keys()].filter(
      (index) => this.records.stateOf(plan, rows[index]!.entity) === 'stored',
    );
    const found = await lookUpRows(
      dialectOf(runner.connection)!.syntax,
      runner,
      rows[0]!.metadata,
      {
        by: [plan.column],
        keys: reused.map((index) => [
          transformed(plan.column, valueOf(plan.column, rows[index]!.entity)),
        ]),
        read: [],
      },
    );
    return reused.filter((_, position) => found[position]!.length > 0);
  }
}

/** Records whether these ids are stored. Those that were just drawn always are. */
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
