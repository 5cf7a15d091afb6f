import { isDeepStrictEqual } from 'node:util';
import type { Step } from '../../writing/pipeline.js';
import type { InsertResult, ObjectLiteral, QueryRunner, UpdateResult } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { MovedTablesError, unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import { dialectOf } from '../../dialects/index.js';
import { type ColumnPlan, type EntityPlan, isWatched } from '../../planning/plan.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { withRunner } from '../../storage/sql/statements.js';
import type { Feature, Sending } from '../../typeorm/feature.js';
import type { InsertStatement } from '../../typeorm/insert-statement.js';
import { insertsRowByRow } from '../../typeorm/metadata.js';
import { noteChunks } from '../../typeorm/save.js';
import { sendInChunks } from '../../typeorm/sending.js';
import type { UpdateStatement } from '../../typeorm/update-statement.js';
import type { Wrappers } from '../../typeorm/wrappers.js';
import { holdsNothing } from '../../writing/entity-values.js';
import { generate } from '../../writing/generation.js';
import { Write } from '../../writing/write.js';
import { AssignedNumbers } from './assigned-numbers.js';
import { UpdateByCondition } from './conditional-update.js';
import { exclusivelyOn } from './counts.js';
import { passStoredNumbers } from './drift.js';
import { keyOf, planOf } from './entry.js';
import { InsertedNumbers } from './inserted-numbers.js';
import { NumberedWrite } from './numbered-write.js';
import type { NumberingMemory } from './numberer.js';
import { ruledColumns, ruledWriteOf } from './row-rules.js';
import { storedNumbersOf } from './series-plan.js';
import type { ConditionalUpdate, Slot } from './slot.js';
import { unnumberedRows } from './unnumbered-rows.js';

/** Keeps the four rules of document numbers on every write of one data source. */
export class Numbering implements Feature {
  private readonly memories = new WeakMap<QueryRunner, NumberingMemory>();
  private readonly assigned = new AssignedNumbers();
  private readonly inserted = new InsertedNumbers();

  serves(plan: EntityPlan): boolean {
    return isWatched(plan);
  }

  install(wrappers: Wrappers): void {
    noteChunks(wrappers.neededBy('gapless numbers'));
  }

  stepFor(write: Write): Step | undefined {
    const { isByCondition, inserts, keys } = write.request;
    if (isByCondition) return undefined;
    return {
      afterListeners: (proceed) => {
        const supplies =
          !!keys?.listed &&
          inserts.some(({ metadata, entity }) =>
            needsTransaction(write.context.plans.get(metadata)!, entity, false),
          );
        return supplies
          ? write.context.transactions.within(write.manager, () => this.apply(write, proceed))
          : this.apply(write, proceed);
      },
    };
  }

  aroundUpdate(
    statement: UpdateStatement,
    proceed: () => Promise<UpdateResult>,
  ): Promise<UpdateResult> {
    const { pipeline, plan, manager } = statement;
    const entity = statement.directValues ?? statement.deletion!;
    const write = new Write(pipeline.parts, {
      manager,
      inserts: [],
      updates: [{ metadata: plan.metadata, entity }],
      send: proceed,
    });
    const apply = (): Promise<UpdateResult> =>
      this.apply(write, proceed, new UpdateByCondition(statement));
    return needsTransaction(plan, entity, true)
      ? pipeline.parts.transactions.within(manager, apply)
      : apply();
  }

  async aroundInsert(
    sending: Sending,
    proceed: (sending: Sending) => Promise<InsertResult>,
  ): Promise<InsertResult> {
    const { statement } = sending;
    const { pipeline, plan, onConflict, options } = statement;
    for (const { plan: one } of plan.ofSubclasses ?? [])
      if (
        onConflict?.overwrite &&
        (onConflict.overwrite.includes(one.column.databaseName) || hasDrafts(one))
      )
        throw unsupportedWrite(
          one.label,
          `an upsert of ${plan.metadata.name} may post this subclass's rows, or change their numbers. Look the row up, then use save().`,
        );
    if (!options.insertFromSelect || plan.late.length === 0) return proceed(sending);
    return pipeline.parts.transactions.within(statement.manager, async (runner) => {
      const checks: (() => Promise<void>)[] = [];
      for (const { source, column } of plan.late)
        checks.push(
          await pipeline.use(source, runner.manager, (route) =>
            this.watchImport(runner, column, route),
          ),
        );
      const result = await proceed({ ...sending, statement: statement.copy(runner) });
      for (const check of checks) await check();
      return result;
    });
  }

  /**
   * Rows are read back by their keys. Without RETURNING, TypeORM counts those from one
   * auto-increment id, which goes wrong where a row brings its own.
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
  }

  async watchImport(
    runner: QueryRunner,
    column: ColumnMetadata,
    route: Slot['route'],
  ): Promise<() => Promise<void>> {
    const plan = planOf({ route });
    const served = plan.columns.filter(({ stored }) =>
      isDeepStrictEqual(stored, storedNumbersOf(plan, column)!.stored),
    );
    const unnumbered = async (): Promise<string[]> => {
      const keys: string[] = [];
      for (const numbers of served)
        if (await numbers.isReadable(runner))
          for await (const view of unnumberedRows(
            plan.resources.dialect!.syntax,
            runner,
            plan.rules,
            numbers,
          ))
            keys.push(keyText(keyOf(numbers.metadata, view)));
      return keys;
    };
    const before = new Set(await unnumbered());
    return async () => {
      if ((await unnumbered()).some((key) => !before.has(key)))
        throw unsupportedWrite(
          served[0]!.label,
          'INSERT … SELECT has stored a row that is no draft and has no number. Roll the transaction back. Then select a number for each such row, or load the rows and use insertAll.',
        );
      await exclusivelyOn(runner, () => passStoredNumbers(runner, plan));
    };
  }

  private apply<Result>(
    write: Write,
    proceed: () => Promise<Result>,
    byCondition?: ConditionalUpdate,
  ): Promise<Result> {
    return withRunner(write.manager, async (runner) => {
      const memory = getOrCreate(this.memories, runner, (): NumberingMemory => ({
        claims: new Map(),
        reserved: new Set(),
        assigned: this.assigned,
        inserted: this.inserted,
      }));
      const prepare = async (): Promise<NumberedWrite | undefined> => {
        const ruled = await ruledWriteOf(write, byCondition);
        const slot = ruled.slots[0] ?? ruled.later[0];
        if (!slot) return undefined;
        const numbering = new NumberedWrite(
          planOf(slot).resources.connect(),
          runner,
          ruled,
          memory,
        );
        await numbering.prepare();
        return numbering;
      };
      const numbering = await prepare().catch(async (error: unknown) => {
        if (!(error instanceof MovedTablesError)) throw error;
        // The tenant's tables are others than were remembered, so the ids must be drawn again too.
        write.context.routing.forget();
        for (const { first } of write.plans.insert) for (const plan of first) write.restore(plan);
        await generate(write, 'first');
        return prepare();
      });
      const result = await proceed();
      if (numbering?.needsCheck && write.request.send) await numbering.check();
      return result;
    });
  }
}

function hasDrafts({ source }: ColumnPlan): boolean {
  return !!planOf({ route: source }).rules?.options.when;
}

function needsTransaction(entity: EntityPlan, values: ObjectLiteral, isUpdate: boolean): boolean {
  return ruledColumns(entity).some((plan) => {
    const value: unknown = plan.column.getEntityValue(values);
    return (value != null && value !== '') || (isUpdate && hasDrafts(plan));
  });
}
