import { type DataSource, InsertResult, type ObjectLiteral, type QueryRunner } from 'typeorm';
import { groupBy } from '../common/collections.js';
import { IdGenError } from '../common/errors.js';
import type { ColumnPlan, EntityPlan } from '../planning/plan.js';
import type { Syntax } from '../storage/dialect.js';
import type { Assigner } from './assigner.js';
import { isUnset, needsValue, runsOn, setValue } from './entity-values.js';
import { inTransaction } from './in-transaction.js';
import { readBack } from './read-back.js';
import type { RollbackJournal } from './rollback-journal.js';
import { announceInserts } from './typeorm/events.js';
import type { BareRun, InsertStatement, OnConflict } from './typeorm/insert-statement.js';

/**
 * Runs `upsert`, `orUpdate` and `orIgnore`, where a row may keep its stored values and ours go
 * unused. Afterwards each object holds what its row holds, or nothing.
 */
export class ConflictInserter {
  constructor(
    private readonly dataSource: DataSource,
    private readonly syntax: Syntax | undefined,
    private readonly assigner: Assigner,
    private readonly journal: RollbackJournal,
  ) {}

  async insert(
    plan: EntityPlan,
    statement: InsertStatement,
    conflict: OnConflict,
  ): Promise<InsertResult> {
    await this.assigner.ready();
    const gapless = plan.columns.find(({ source }) => source.generator.transactional);
    if (gapless) {
      throw new IdGenError(
        'UNSUPPORTED_WRITE',
        `${gapless.label}: upsert and orIgnore may skip their row, which would leave a gap. Look the row up, then use save().`,
      );
    }
    const runner = statement.runner ?? this.dataSource.createQueryRunner();
    try {
      return await this.insertOn(runner, plan, statement, conflict);
    } finally {
      if (runner !== statement.runner) await runner.release();
    }
  }

  private async insertOn(
    runner: QueryRunner,
    plan: EntityPlan,
    statement: InsertStatement,
    conflict: OnConflict,
  ): Promise<InsertResult> {
    const { metadata, identity } = plan;
    const entities = statement.rows;
    const rows = entities.map((entity) => ({ metadata, entity }));
    const inserted = plan.columns.filter((column) => runsOn(column, 'insert'));
    const refreshed =
      conflict.overwrite && statement.callsListeners
        ? inserted.filter((column) => runsOn(column, 'update'))
        : [];
    for (const entity of entities)
      for (const column of refreshed) setValue(column, entity, undefined);
    const generated = new Map(
      entities.map((entity) => [
        entity,
        inserted.filter((column) => needsValue(column, entity, 'insert')),
      ]),
    );
    if (identity && entities.some((entity) => !isUnset(identity.column, entity))) {
      if (entities.some((entity) => String(identity.column.getEntityValue(entity)) === '0')) {
        throw new IdGenError(
          'UNSUPPORTED_WRITE',
          `${identity.label}: some databases replace an IDENTITY value of 0. Leave it unset, or use another id.`,
        );
      }
      statement.include(identity.column);
    }

    const result = new InsertResult();
    try {
      if (statement.callsListeners) await announceInserts(runner, 'BeforeInsert', rows);
      result.raw = await this.runAll(
        runner,
        statement,
        runsOf(plan, conflict, generated, refreshed),
      );
      result.generatedMaps = await readBack(this.syntax, runner, plan, conflict, generated);
    } catch (error) {
      // A retry must not take values that were never stored for supplied ones.
      for (const [entity, columns] of generated)
        for (const column of columns)
          if (!isUnset(column.column, entity)) setValue(column, entity, undefined);
      throw error;
    }
    result.identifiers = entities.map((entity) => metadata.getEntityIdMap(entity)!);
    if (statement.callsListeners) await announceInserts(runner, 'AfterInsert', rows);
    return result;
  }

  private runAll(
    runner: QueryRunner,
    statement: InsertStatement,
    runs: BareRun[],
  ): Promise<unknown> {
    if (runs.length === 1) return statement.runBare(runner, runs[0]!);
    return inTransaction(runner.manager, this.journal, async () => {
      const raws: unknown[] = [];
      for (const run of runs) raws.push(await statement.runBare(runner, run));
      return raws.every(Array.isArray) ? raws.flat() : raws.at(-1);
    });
  }
}

/** An existing row keeps its key, and any value that we generated in place of a supplied one. */
function runsOf(
  plan: EntityPlan,
  { overwrite }: OnConflict,
  generated: Map<ObjectLiteral, ColumnPlan[]>,
  refreshed: ColumnPlan[],
): BareRun[] {
  const entities = [...generated.keys()];
  if (!overwrite) return [{ rows: entities, alsoOverwrite: [] }];
  const nameOf = ({ column }: Pick<ColumnPlan, 'column'>): string => column.databaseName;
  const keys = [...plan.columns, ...(plan.identity ? [plan.identity] : [])].filter(
    ({ column }) => column.isPrimary,
  );
  const overwriteFor = (entity: ObjectLiteral): string[] => {
    const kept = [...keys, ...generated.get(entity)!].map(nameOf);
    return overwrite.filter((name) => !kept.includes(name));
  };
  return [...groupBy(entities, (entity) => JSON.stringify(overwriteFor(entity))).values()].map(
    (rows) => ({ rows, overwrite: overwriteFor(rows[0]!), alsoOverwrite: refreshed.map(nameOf) }),
  );
}
