import type { InsertResult, ObjectLiteral } from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import { type IdGenError, unsupportedWrite } from '../common/errors.js';
import type { ColumnPlan, EntityPlan, IdentityPlan } from '../planning/plan.js';
import type { Dialect } from '../storage/dialect.js';
import type { Assigner } from './assigner.js';
import { Attempt } from './attempt.js';
import { insertFast } from './bulk/fast-insert.js';
import { ConflictInserter } from './conflict-insert.js';
import { isUnset, runsOn, setValue, valueOf } from './entity-values.js';
import { generateValues, isDue } from './generate.js';
import type { Origins } from './origins.js';
import type { IdGenSubscriber } from './subscriber.js';
import type { Write } from './typeorm/hooks.js';
import type { InsertStatement } from './typeorm/insert-statement.js';

/** Sees each INSERT of an entity that uses us, so that none ends in a silent wrong value. */
export class InsertGuard {
  private readonly assigner: Assigner;
  private readonly conflicts: ConflictInserter;

  constructor(
    private readonly subscriber: IdGenSubscriber,
    private readonly dialect: Dialect | undefined,
  ) {
    this.assigner = subscriber.assigner;
    this.conflicts = new ConflictInserter(dialect, this.assigner);
  }

  async attempt<Result>(write: Write, run: () => Promise<Result>): Promise<Result> {
    await this.assigner.ready(write.manager);
    const attempt = new Attempt(this.assigner).add(write.rows);
    try {
      if (write.callsListeners) await this.subscriber.reserve(write.rows, write.manager);
      const result = await run();
      attempt.stored(write.runner);
      return result;
    } catch (error) {
      if (write.cameAfter(error)) attempt.stored(write.runner);
      else attempt.failed(error);
      throw error;
    }
  }

  async insert(
    plan: EntityPlan,
    statement: InsertStatement,
    isFast: boolean,
  ): Promise<InsertResult> {
    const { rows, manager, callsListeners, onConflict } = statement;
    if (statement.isFromSelect) return this.insertFromSelect(plan, statement);
    await this.assigner.ready(manager);
    await this.adopt(plan, statement);
    this.check(plan, statement);
    const write = {
      rows: rows.map((entity) => ({ metadata: plan.metadata, entity })),

      runner: statement.runner,
      manager,
      callsListeners,
      cameAfter: (error: unknown) => statement.cameAfter(error),
    };
    const run = async (): Promise<InsertResult> => {
      if (onConflict && rows.length > 0) return this.conflicts.insert(plan, statement, onConflict);
      const result = await (plan.identity
        ? insertWithIdentity(plan.identity, statement, this.assigner.origins)
        : isFast
          ? insertFast(this.dialect!, plan.metadata, statement)
          : statement.run());
      reportValues(plan, rows, result, callsListeners);
      return result;
    };
    // The rows of a `save` are copies, and it is one attempt as a whole.
    return callsListeners ||
      write.rows.some(({ entity }) =>
        plan.keys.some((key) => this.assigner.origins.isAhead(key, entity)),
      )
      ? this.attempt(write, run)
      : run();
  }

  /** A column that TypeORM generated goes on getting its value in every write that it did. */
  private async adopt({ columns }: EntityPlan, statement: InsertStatement): Promise<void> {
    for (const plan of columns.filter(({ column }) => column.isGenerated)) {
      const { source, column, label } = plan;
      if (!statement.columns.includes(column)) statement.include(column);
      if (source.counter) statement.insist(this.dialect?.syntax.overridingIdentity ?? '');
      const unset = statement.callsListeners
        ? []
        : statement.rows.filter((row) => isUnset(column, row));
      const contexts = unset.map((entity) => ({
        entity,
        params: source.params,
        event: 'insert' as const,
        manager: statement.manager,
        column,
      }));
      if (contexts.length > 0)
        (await generateValues(source, contexts, label)).forEach((value, index) =>
          setValue(plan, unset[index]!, plan.toProperty(value)),
        );
    }
  }

  private check(plan: EntityPlan, statement: InsertStatement): void {
    const { rows, callsListeners } = statement;
    for (const column of plan.columns) {
      if (!runsOn(column, 'insert')) continue;
      if (statement.omits(column.column)) statement.include(column.column);
      if (!callsListeners && rows.some((row) => isUnset(column.column, row) && isDue(column, row)))
        throw unsupportedWrite(
          column.label,
          'it has no value, and none is generated with listeners turned off. Turn them on, or call assign() first.',
        );
    }
    if (callsListeners && rows.length > 1 && new Set(rows).size < rows.length)
      throw unsupportedWrite(
        plan.metadata.name,
        'one object is in the list twice, and cannot hold the values of two rows. Pass a copy for each row.',
      );
  }

  private async insertFromSelect(
    { columns }: EntityPlan,
    statement: InsertStatement,
  ): Promise<InsertResult> {
    const refusal = ({ label }: ColumnPlan): IdGenError =>
      unsupportedWrite(
        label,
        'INSERT … SELECT has no objects to generate values for. Select a value for this column too, or load the rows and use insertAll.',
      );
    // A column's own default is safe where it draws from the same source, or from chance.
    const hasSafeDefault = ({ column, source }: ColumnPlan): boolean =>
      column.isGenerated && (source.counter?.spec.kind ?? 'identity') === 'identity';
    const generated = columns.filter(
      (column) => runsOn(column, 'insert') && !hasSafeDefault(column),
    );
    const omitted = generated.find(
      ({ column }) => !statement.columns.includes(column) || statement.selectsTooFew,
    );
    if (omitted) throw refusal(omitted);
    try {
      return await statement.run();
    } catch (error) {
      // Without a list, only the database can count what `SELECT *` gives.
      throw generated[0] && this.dialect?.classify(error) === 'too-few-values'
        ? refusal(generated[0])
        : error;
    }
  }
}

/** Puts our values into `generatedMaps`, where TypeORM has its own. */
function reportValues(
  { columns }: EntityPlan,
  rows: ObjectLiteral[],
  { generatedMaps }: InsertResult,
  isDirect: boolean,
): void {
  for (const plan of columns) {
    const { column } = plan;
    // `save` needs only those that it may not have seen, and puts its maps through the transformer.
    if (!runsOn(plan, 'insert') || !(isDirect || (column.isGenerated && !plan.isRewritten)))
      continue;
    generatedMaps.forEach((generated, index) => {
      const value = valueOf(column, rows[index]!);
      if (isDirect || isUnset(column, generated))
        setValue(plan, generated, isDirect ? value : transformed(column, value));
    });
  }
}

async function insertWithIdentity(
  identity: IdentityPlan,
  statement: InsertStatement,
  origins: Origins,
): Promise<InsertResult> {
  const { label, column, codec } = identity;
  const { rows, callsListeners } = statement;
  // TypeORM drops a supplied id on PostgreSQL, and reports made-up ones on MySQL and SQLite.
  for (const row of rows)
    if (!isUnset(column, row) && origins.isUnset(identity, row)) setValue(identity, row, undefined);
  if (rows.some((row) => !isUnset(column, row))) {
    throw unsupportedWrite(
      label,
      'the database makes this IDENTITY value, so a new row cannot bring its own. Leave it unset, or use SEQUENCE, which keeps a supplied id.',
    );
  }
  const result = await statement.run();
  const reported = result.generatedMaps.map(
    (map) => column.getEntityValue(map) as number | string | undefined,
  );
  // On sql.js, TypeORM reports the last row's id for every row.
  const repeatsLast = reported.length > 1 && reported[0] === reported[1];
  result.generatedMaps.forEach((generated: ObjectLiteral, index) => {
    const raw = reported[index];
    if (raw === undefined) return;
    const value = codec.fromStored(repeatsLast ? Number(raw) - (reported.length - 1 - index) : raw);
    // Inside `save`, the generated map is yet to go through the column's transformer.
    setValue(identity, generated, callsListeners ? value : codec.toStored(value));
    for (const target of [rows[index]!, result.identifiers[index]])
      if (target) setValue(identity, target, value);
  });
  return result;
}
