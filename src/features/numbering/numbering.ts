import type { InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { MovedTablesError, unsupportedWrite } from '../../common/errors.js';
import { dialectOf } from '../../dialects/index.js';
import { type EntityPlan, isWatched } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { columnSql } from '../../storage/rows/row-access.js';
import { withRunner } from '../../storage/sql/statements.js';
import type { Feature } from '../../typeorm/feature.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';
import { insertsRowByRow } from '../../typeorm/metadata.js';
import { noteChunks } from '../../typeorm/save.js';
import { sendInChunks } from '../../typeorm/sending.js';
import { holdsNothing, type Row, valueOf } from '../../writing/entity-values.js';
import { generate } from '../../writing/generation.js';
import type { Step } from '../../writing/pipeline.js';
import type { Write } from '../../writing/write.js';
import { type NumberColumn, numberColumn, routedColumn } from './numbered-row.js';
import { NumberedUpdate } from './numbered-update.js';
import { NumberedWrite } from './numbered-write.js';
import { cellsOf } from './row-views.js';
import { insertSelectedRows } from './selected-rows.js';
import { type Effect, effectOn, keepNumber, reachedColumns, sets } from './update-effects.js';
import { numberedRows } from './write-rows.js';

/** The writes that are being sent on each runner, whose INSERTs may return their rows. */
const sending = new WeakMap<QueryRunner, Set<NumberedWrite>>();

/** Enforces "The four rules" of docs/gapless-numbers.md on every write. */
export const numbering: Feature = {
  serves: isWatched,

  install: (wrappers) => noteChunks(wrappers.neededBy('gapless numbers')),

  stepFor: (write) => (write.request.isByCondition ? undefined : stepOf(write)),

  async aroundUpdate(statement, proceed) {
    const { routing } = statement.pipeline.parts;
    const runner = statement.manager.queryRunner!;
    const values = statement.directValues ?? statement.deletion!;
    const isConcerned = (column: NumberColumn): boolean => {
      const { mayPost, mayChange } = effectOn(column, statement, values);
      return mayPost || mayChange;
    };
    const reached = reachedColumns(statement, values);
    if (!reached.some((column) => isConcerned(column) || sets(values, column.plan.column)))
      return proceed();
    const columns: (NumberColumn & Effect)[] = [];
    for (const { metadata, plan } of reached) {
      const column = await routedColumn(routing, runner, metadata, plan);
      keepNumber(column, statement, values);
      columns.push({ ...column, ...effectOn(column, statement, values) });
    }
    if (!columns.some(isConcerned)) return proceed();
    return new NumberedUpdate(statement, runner, values, columns).run(proceed);
  },

  aroundInsert(given, proceed) {
    const { statement } = given;
    const { pipeline, plan, onConflict, options } = statement;
    if (onConflict?.overwrite) refuseUpsertOfSubclass(plan, onConflict.overwrite);
    if (!options.insertFromSelect) return returningRows(statement, () => proceed(given));
    return withRunner(statement.manager, async (runner) => {
      const columns: NumberColumn[] = [];
      for (const column of plan.late)
        columns.push(
          await pipeline.use(column.source, runner.manager, (route) =>
            Promise.resolve(numberColumn(plan.metadata, column, route)),
          ),
        );
      const send = (): Promise<InsertResult> =>
        proceed({ ...given, statement: statement.copy(runner) });
      return pipeline.parts.transactions.atomically(runner, () =>
        insertSelectedRows(runner, columns, send),
      );
    });
  },

  /**
   * Inserts row by row where TypeORM would get the keys wrong, since rows are read back by key. Without
   * RETURNING it derives them from one auto-increment id, which fails if a row supplies its own.
   */
  async sendRows(
    statement: InsertStatement,
    rows: ObjectLiteral[],
  ): Promise<InsertResult | undefined> {
    const { metadata, plan } = statement;
    const isMiscounted = (column: ColumnMetadata): boolean =>
      column.generationStrategy === 'increment' &&
      (dialectOf(metadata.connection)?.repeatsInsertId ||
        rows.some((row) => !holdsNothing(column, row)));
    return plan.late.length > 0 &&
      insertsRowByRow(metadata) &&
      metadata.generatedColumns.some(isMiscounted)
      ? sendInChunks(statement, rows, 1)
      : undefined;
  },
};

function stepOf(write: Write): Step {
  return {
    afterListeners: (proceed) =>
      withRunner(write.manager, (runner) => {
        const { inserts, send } = write.request;
        const run = (): ReturnType<typeof proceed> => numberAround(write, runner, proceed);
        // Use a transaction, so that a failed `insert` with a supplied number does not leave the count moved.
        const isSupplied = ({ metadata, entity }: Row): boolean =>
          !!write.context.plans
            .get(metadata)
            ?.late.some(({ column }) => (valueOf(column, entity) ?? '') !== '');
        return send && !runner.isTransactionActive && inserts.some(isSupplied)
          ? write.context.transactions.atomically(runner, run)
          : run();
      }),
  };
}

async function numberAround<Result>(
  write: Write,
  runner: QueryRunner,
  proceed: () => Promise<Result>,
): Promise<Result> {
  const numbered = await prepare(write, runner).catch(async (error: unknown) => {
    if (!(error instanceof MovedTablesError)) throw error;
    // The cached route led to the wrong tables for this tenant, so the ids must be drawn again too.
    write.context.routing.forget();
    for (const { first } of write.plans.insert) for (const plan of first) write.restore(plan);
    await generate(write, 'first');
    return prepare(write, runner);
  });
  if (!numbered) return proceed();
  const writes = getOrCreate(sending, runner, () => new Set<NumberedWrite>()).add(numbered);
  const result = await proceed().finally(() => writes.delete(numbered));
  await numbered.finish();
  return result;
}

/** Gives nothing where the write has no row with a number. */
async function prepare(write: Write, runner: QueryRunner): Promise<NumberedWrite | undefined> {
  const rows = await numberedRows(write, runner, write.request);
  const later = await numberedRows(write, runner, write.request.later ?? { inserts: [] });
  const database = (rows[0] ?? later[0])?.series.resources.connect();
  const numbered = database && new NumberedWrite(write, runner, rows, later, database);
  await numbered?.prepare();
  return numbered;
}

/** Adds the columns that the write must read back to the INSERT's RETURNING clause. */
async function returningRows(
  statement: InsertStatement,
  send: () => Promise<InsertResult>,
): Promise<InsertResult> {
  const { metadata, runner, isPrepared } = statement;
  const dialect = dialectOf(metadata.connection)!;
  // On MariaDB, RETURNING changes the shape of the raw result, and only `save` hides that from its caller.
  const mayReturn =
    dialect.updateReturns ||
    (isPrepared &&
      !dialect.preview &&
      metadata.connection.driver.isReturningSqlSupported('insert'));
  const writes = [...((mayReturn && sending.get(runner)) || [])];
  const columns = writes
    .map((write) => write.columnsToReturn(metadata))
    .find(({ length }) => length > 0);
  if (!columns) return send();
  const take = statement.returning.add(columns.map((column) => columnSql(dialect.syntax, column)));
  const result = await send();
  for (const values of take(result))
    for (const write of writes) write.noteReturned(metadata, cellsOf(columns, values));
  return result;
}

function refuseUpsertOfSubclass(
  { metadata, ofSubclasses = [] }: EntityPlan,
  overwrite: readonly string[],
): void {
  for (const { metadata: subclass, plan } of ofSubclasses) {
    const { when, immutable } = numberColumn(subclass, plan).series.rules.options;
    if (when || immutable || overwrite.includes(plan.column.databaseName))
      throw unsupportedWrite(
        plan.label,
        `an upsert of ${metadata.name} may post this subclass's rows, or change their numbers. Look the row up, then use save().`,
      );
  }
}
