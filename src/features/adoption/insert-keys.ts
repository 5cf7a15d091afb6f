import type { InsertResult, QueryRunner } from 'typeorm';
import { generatorFailure, IdGenError } from '../../common/errors.js';
import { dialectOf } from '../../dialects/index.js';
import type { ColumnPlan } from '../../planning/plan.js';
import { select } from '../../storage/sql/statements.js';
import type { Sending } from '../../typeorm/feature.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';
import { isDuplicateOn } from '../../writing/duplicates.js';
import { holdsNothing, setValue, valueOf, valuesCopierOf } from '../../writing/entity-values.js';
import { generateValues } from '../../writing/generate.js';
import { adoptedColumns, adoptedKeyOf } from './adopted-key.js';
import { acceptKeys } from './supplied-keys.js';

/** Each retry moves the counter past all stored rows, so only a busy concurrent writer needs more than two. */
const MOST_TRIES = 6;

/**
 * Fills in the adopted keys of an INSERT, and runs `send`. The application has not seen the ids drawn
 * here, so after a duplicate key the statement can be sent again with new ones.
 */
export async function withAdoptedKeys(
  { statement, rows: entities, needsKeys }: Sending,
  send: (sending: Sending) => Promise<InsertResult>,
): Promise<InsertResult> {
  const { metadata, pipeline } = statement;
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
    const isLeft = adoptedKeyOf(plan)?.isLeftToInsert && !needsKeys && !plan.isDiverted;
    const ids = isLeft ? [] : await drawKeys(plan, runner, indexes.length, !plan.cannotRetry);
    indexes.forEach((index, position) => put(plan, index, ids[position]));
  };

  for (const plan of adoptedColumns(statement.plan)) {
    const { column, source } = plan;
    const unset: number[] = [];
    const supplied: number[] = [];
    for (let index = 0; index < entities.length; index++) {
      const value = valueOf(column, rows[index]!);
      if (typeof value === 'function' && adoptedKeyOf(plan))
        put(plan, index, await evaluateKey(statement, plan, value as () => string));
      const isLacking =
        holdsNothing(column, rows[index]!) ||
        pipeline.parts.records.isUnset(plan, entities[index]!);
      (isLacking ? unset : supplied).push(index);
    }
    if (supplied.length > 0) {
      const values = supplied.map((index) => valueOf(column, rows[index]!));
      const areStored = await acceptKeys(plan, runner, values, listed);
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
    // With no columns to insert, TypeORM writes a single row, however many it was given.
    if (isGiven || (rows.length > 1 && statement.columns.length === 0)) statement.include(column);
    const override = dialectOf(metadata.connection)?.syntax.overridingIdentity;
    if (isGiven && override && source.counter)
      statement.replace('") VALUES (', () => `")${override} VALUES (`);
  }

  for (let tries = 1; ; tries++) {
    try {
      return await send({ statement, rows, generated });
    } catch (error) {
      const [plan, indexes] =
        [...lacking].find(
          ([one]) =>
            adoptedKeyOf(one)?.recover &&
            !one.cannotRetry &&
            isDuplicateOn(error, metadata, one.column, () =>
              rows.map((row) => valueOf(one.column, row)),
            ),
        ) ?? [];
      // If the caller supplied ids too, the duplicate is probably one of those, so retry only once.
      if (
        !plan ||
        statement.progress.hasStored ||
        tries === (indexes!.length < rows.length ? 2 : MOST_TRIES)
      )
        throw error;
      await adoptedKeyOf(plan)!.recover!(runner);
      await fill(plan, indexes!);
    }
  }
}

/**
 * `canRetry` says that the write can be sent again if an id is already taken. Returns no ids if this
 * role can get them only through the INSERT itself.
 */
export async function drawKeys(
  plan: ColumnPlan,
  runner: QueryRunner,
  count: number,
  canRetry: boolean,
): Promise<unknown[]> {
  const { source, label, column } = plan;
  const key = adoptedKeyOf(plan);
  const context = {
    entity: {},
    params: source.params,
    event: 'insert',
    manager: runner.manager,
    column,
  } as const;
  const ids = key
    ? await key.draw(runner, count, canRetry).catch((error: unknown) => {
        throw error instanceof IdGenError ? generatorFailure(source, label, error) : error;
      })
    : await generateValues(source, source, new Array<typeof context>(count).fill(context), label);
  return ids.map((id) => plan.toProperty(id));
}

/** Evaluates an id that is given as SQL, since the counter must move past its value. */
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
