import type { ObjectLiteral } from 'typeorm';
import { dialectOf } from '../../dialects/index.js';
import type { ColumnPlan, EntityPlan } from '../../planning/plan.js';
import { select } from '../../storage/sql/statements.js';
import { holdsNothing, setValue, valueOf, valuesCopierOf } from '../../writing/entity-values.js';
import { isDuplicateOn } from '../../writing/pending-values.js';
import type { Pipeline } from '../../writing/pipeline.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';

/** Each try moves the counter past all stored rows, so only a busy rival needs more than two. */
const MOST_TRIES = 6;
const NONE: ReadonlySet<number> = new Set();

/** What the INSERT adapter needs to know of one entity. */
export interface InsertContext {
  readonly pipeline: Pipeline;
  readonly plan: EntityPlan;
  /** Whether the bulk writers may send its rows. */
  readonly isFast: boolean;
}

export interface KeyedRows {
  /** The objects themselves, or copies that have the keys to send. */
  readonly rows: ObjectLiteral[];
  /** The positions of the rows whose adopted key was generated for this statement. */
  readonly generated: ReadonlySet<number>;
}

/**
 * Completes the adopted keys of an INSERT, and runs `send`. Nobody has seen the ids that are drawn
 * here, so where one turns out to be taken, the statement is sent again with others.
 * `needsKeys` says that they must be known before, even where the database could make them.
 */
export function withKeys<Result>(
  context: InsertContext,
  statement: InsertStatement,
  entities: ObjectLiteral[],
  needsKeys: boolean,
  send: (keyed: KeyedRows) => Promise<Result>,
): Promise<Result> {
  return context.plan.adopted.length === 0
    ? send({ rows: entities, generated: NONE })
    : withAdoptedKeys(context, statement, entities, needsKeys, send);
}

async function withAdoptedKeys<Result>(
  { pipeline, plan: { adopted, metadata } }: InsertContext,
  statement: InsertStatement,
  entities: ObjectLiteral[],
  needsKeys: boolean,
  send: (keyed: KeyedRows) => Promise<Result>,
): Promise<Result> {
  const { runner, options } = statement;
  const listed = options.insertColumns;
  const generated = new Set<number>();
  let rows = entities;
  // Inside `save`, the rows are TypeORM's own copies of the objects. They are changed in place,
  // since TypeORM reads other rows' foreign keys from them.
  const put = (plan: ColumnPlan, index: number, value: unknown): void => {
    if (valueOf(plan.column, rows[index]!) === value) return;
    if (!statement.isPrepared && rows === entities) rows = entities.map(valuesCopierOf(metadata));
    setValue(plan, rows[index]!, value);
  };
  const lacking = new Map<ColumnPlan, number[]>();
  const fill = async (plan: ColumnPlan, indexes: number[]): Promise<void> => {
    const isLeft = plan.source.adoptedKey?.isLeftToInsert && !needsKeys;
    const ids = isLeft
      ? []
      : await pipeline.adoptedKeys.draw(plan, runner, indexes.length, !plan.cannotRetry);
    indexes.forEach((index, position) => put(plan, index, ids[position]));
  };

  for (const plan of adopted) {
    const { column, source } = plan;
    const unset: number[] = [];
    const supplied: number[] = [];
    for (let index = 0; index < entities.length; index++) {
      const value = valueOf(column, rows[index]!);
      if (typeof value === 'function' && source.adoptedKey)
        put(plan, index, await evaluateKey(statement, plan, value as () => string));
      const isLacking =
        holdsNothing(column, rows[index]!) ||
        pipeline.parts.records.isUnset(plan, entities[index]!);
      (isLacking ? unset : supplied).push(index);
    }
    if (supplied.length > 0) {
      const values = supplied.map((index) => valueOf(column, rows[index]!));
      const areStored = await pipeline.adoptedKeys.accept(plan, runner, values, listed);
      for (const index of supplied.filter((_, position) => !areStored[position])) unset.push(index);
    }
    if (unset.length > 0) {
      lacking.set(
        plan,
        unset.sort((left, right) => left - right),
      );
      for (const index of unset) generated.add(index);
      await fill(plan, unset);
    }
    const isGiven = rows.some((row) => !holdsNothing(column, row));
    // TypeORM inserts one row for a list without columns, however long it is.
    if (isGiven || (rows.length > 1 && statement.columns.length === 0)) statement.include(column);
    const override = dialectOf(metadata.connection)?.syntax.overridingIdentity;
    if (isGiven && override && source.counter)
      statement.replace('") VALUES (', () => `")${override} VALUES (`);
  }

  for (let tries = 1; ; tries++) {
    try {
      return await send({ rows, generated });
    } catch (error) {
      const [plan, indexes] =
        [...lacking].find(
          ([{ source, column, cannotRetry }]) =>
            source.adoptedKey?.recover &&
            !cannotRetry &&
            isDuplicateOn(error, metadata, column, () => rows.map((row) => valueOf(column, row))),
        ) ?? [];
      // Where the caller supplied ids too, one of those is more likely to be the duplicate.
      if (
        !plan ||
        statement.progress.hasStored ||
        tries === (indexes!.length < rows.length ? 2 : MOST_TRIES)
      )
        throw error;
      await plan.source.adoptedKey!.recover!(runner);
      await fill(plan, indexes!);
    }
  }
}

/** An id that is given as SQL must be known too, for the counter to move past it. */
async function evaluateKey(
  { builder, runner }: InsertStatement,
  plan: ColumnPlan,
  sql: () => string,
): Promise<unknown> {
  const expression = sql();
  if (/^\s*(DEFAULT|NULL)\s*$/i.test(expression)) return undefined;
  const { syntax } = dialectOf(runner.connection)!;
  const { driver } = runner.connection;
  // TypeORM 0.3 takes a third argument.
  const query = driver.escapeQueryWithParameters(
    `SELECT ${syntax.asText(`(${expression})`)} AS id${syntax.fromNothing}`,
    builder.getParameters(),
    ...([{}] as unknown as []),
  );
  const [row] = await select<{ id: string | null }>(runner, query[0], query[1]);
  return row!.id === null ? undefined : plan.toProperty(row!.id);
}
