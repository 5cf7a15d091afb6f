import { InsertResult, type ObjectLiteral, type QueryRunner } from 'typeorm';
import { groupBy } from '../common/collections.js';
import { IdGenError } from '../common/errors.js';
import type { ColumnPlan, EntityPlan } from '../planning/plan.js';
import type { Dialect } from '../storage/dialect.js';
import { lookUpRows } from '../storage/rows/row-access.js';
import type { Assigner } from './assigner.js';
import { isUnset, runsOn, setValue } from './entity-values.js';
import { inTransaction } from './in-transaction.js';
import { readBack } from './read-back.js';
import { stampsOf, stampValues } from './stamps.js';
import { announceInserts } from './typeorm/events.js';
import type { BareRun, InsertStatement, OnConflict } from './typeorm/insert-statement.js';

/**
 * Runs `upsert`, `orUpdate` and `orIgnore`, where a row may keep its stored values and ours go
 * unused. Afterwards each object holds what its row holds, or nothing.
 */
export class ConflictInserter {
  constructor(
    private readonly dialect: Dialect | undefined,
    private readonly assigner: Assigner,
  ) {}

  async insert(
    plan: EntityPlan,
    statement: InsertStatement,
    conflict: OnConflict,
  ): Promise<InsertResult> {
    const gapless = plan.columns.find(({ source }) => source.generator.transactional);
    if (gapless) {
      throw new IdGenError(
        'UNSUPPORTED_WRITE',
        `${gapless.label}: upsert and orIgnore may skip their row, which would leave a gap. Look the row up, then use save().`,
      );
    }
    const runner = statement.runner ?? statement.manager.connection.createQueryRunner();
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
    const refreshed = conflict.overwrite
      ? inserted.filter(
          (column) =>
            runsOn(column, 'update') &&
            (statement.callsListeners || column.source.followsEveryUpdate),
        )
      : [];
    if (statement.callsListeners)
      for (const entity of entities)
        for (const column of refreshed) setValue(column, entity, undefined);
    if (identity) for (const entity of entities) this.assigner.origins.isNew([identity], entity);
    const generated = new Map(
      entities.map((entity) => [
        entity,
        inserted.filter((column) => this.assigner.needsValue(column, entity, 'insert')),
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
    if (statement.callsListeners) await announceInserts(runner, 'BeforeInsert', rows);
    await this.refuseTakenKeys(runner, plan, statement, generated);
    const stamps = conflict.overwrite
      ? stampsOf(plan.columns).filter((column) => !inserted.includes(column))
      : [];
    const onlyOnUpdate = await stampValues(stamps, runner.manager);
    const runs = runsOf(plan, conflict, generated, [...refreshed, ...stamps]).map((run) => ({
      ...run,
      onlyOnUpdate,
    }));
    result.raw = await this.runAll(runner, statement, runs);
    result.generatedMaps = await readBack(this.dialect, runner, plan, conflict, generated);
    statement.succeeded();
    result.identifiers = entities.map((entity) => metadata.getEntityIdMap(entity)!);
    if (statement.callsListeners) await announceInserts(runner, 'AfterInsert', rows);
    return result;
  }

  /** A counter that is behind would have a stranger's row taken for the conflict, and overwritten. */
  private async refuseTakenKeys(
    runner: QueryRunner,
    { metadata, columns }: EntityPlan,
    statement: InsertStatement,
    generated: Map<ObjectLiteral, ColumnPlan[]>,
  ): Promise<void> {
    const by = metadata.primaryColumns;
    const counted = columns.filter(({ source, column }) => source.counter && column.isPrimary);
    const entities = [...generated.keys()].filter(
      (entity) =>
        counted.some(
          (plan) =>
            generated.get(entity)!.includes(plan) || this.assigner.origins.isAhead(plan, entity),
        ) && by.every((column) => column.getEntityValue(entity) != null),
    );
    if (entities.length === 0) return;
    const keys = entities.map((entity) =>
      by.map((column): unknown =>
        runner.connection.driver.preparePersistentValue(column.getEntityValue(entity), column),
      ),
    );
    const matches = await lookUpRows(this.dialect!.syntax, runner, metadata, {
      by,
      keys,
      read: [],
    });
    const taken = entities.find((_, index) => matches[index]!.length > 0);
    if (taken) await statement.runStrictly(runner, taken);
  }

  private runAll(
    runner: QueryRunner,
    statement: InsertStatement,
    runs: BareRun[],
  ): Promise<unknown> {
    if (runs.length === 1) return statement.runBare(runner, runs[0]!);
    return inTransaction(runner.manager, this.assigner.journal, async () => {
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

  const overwriteFor = (entity: ObjectLiteral): string[] => {
    const kept = [...plan.keys, ...generated.get(entity)!].map(nameOf);
    return overwrite.filter((name) => !kept.includes(name));
  };
  return [...groupBy(entities, (entity) => JSON.stringify(overwriteFor(entity))).values()].map(
    (rows) => ({ rows, overwrite: overwriteFor(rows[0]!), alsoOverwrite: refreshed.map(nameOf) }),
  );
}
