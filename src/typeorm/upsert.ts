import { InsertResult, type ObjectLiteral } from 'typeorm';
import { preparerOf } from '../columns/cells.js';
import { groupBy } from '../common/collections.js';
import { unsupportedWrite } from '../common/errors.js';
import { dialectOf } from '../dialects/index.js';
import { type ColumnPlan, type FilledColumn, type IdentityPlan, runsOn } from '../planning/plan.js';
import type { Dialect } from '../storage/dialect.js';
import { lookUpRows } from '../storage/rows/row-access.js';
import { copyValues, holdsNothing, setValue, valueOf } from '../writing/entity-values.js';
import { withConflictClause } from './conflict-clause.js';
import type { Sending, WritePath } from './feature.js';
import type { InsertStatement } from './insert-statement.js';
import { mergeKeys } from './merge-keys.js';
import type { OnConflict } from './on-conflict.js';
import { columnsToRead, readBack } from './read-back.js';
import { sendAll, sendByFeature, sendInChunks, throughFeatures } from './sending.js';
import { stampsOf, stampValues } from './update.js';

/** Below the most parameters that PostgreSQL takes. */
const MOST_CELLS = 65_000;

/**
 * One `upsert`, `orUpdate` or `orIgnore`, where a row may keep its stored values and ours go unused.
 * Afterwards each object holds what its row holds, or nothing.
 */
export class Upsert {
  private readonly dialect: Dialect | undefined;
  private readonly entities: ObjectLiteral[];
  /** The columns that move whenever an existing row is updated. */
  private readonly refreshed: ColumnPlan[];
  /** For each generated column: whether each object's value is ours, and not the caller's. */
  private readonly generated: Map<ColumnPlan, boolean[]>;

  /** Call it before the objects get their values. */
  constructor(
    private readonly path: WritePath,
    private readonly statement: InsertStatement,
    private readonly conflict: OnConflict,
    callsListeners: boolean,
  ) {
    const { columns, identity, metadata } = path.plan;
    const { records } = path.pipeline.parts;
    const transactional = columns.find(({ source }) => source.generator.transactional);
    if (transactional)
      throw unsupportedWrite(
        transactional.label,
        'upsert and orIgnore may skip their row, which would leave a gap. Look the row up, then use save().',
      );
    this.dialect = dialectOf(metadata.connection);
    this.entities = statement.rows;
    const inserted = columns.filter((plan) => runsOn(plan, 'insert'));
    this.refreshed = inserted.filter(
      (plan) =>
        conflict.overwrite &&
        runsOn(plan, 'update') &&
        (callsListeners || plan.source.followsEveryUpdate),
    );
    for (const plan of callsListeners ? this.refreshed : [])
      for (const entity of this.entities) setValue(plan, entity, undefined);
    this.generated = new Map(
      inserted.map((plan) => [plan, this.entities.map((entity) => records.isUnset(plan, entity))]),
    );
    if (identity) this.includeIdentity(identity);
  }

  /** Whether its conflict target is, or may be, the primary key. */
  get namesKey(): boolean {
    const { target = [] } = this.conflict;
    const { primaryColumns } = this.path.plan.metadata;
    return (
      typeof target === 'string' ||
      primaryColumns.some(({ databaseName }) => target.includes(databaseName))
    );
  }

  /** Whether an existing row can be met by its primary key, as opposed to making the statement fail. */
  private get mayMatchByKey(): boolean {
    return this.namesKey || !this.conflict.target || !!this.dialect?.failOnMatch;
  }

  async send(): Promise<InsertResult> {
    const { path, statement, conflict, entities } = this;
    const { plan } = path;
    const { updateEntity, returning } = statement.options;
    const updatesEveryRow = !!this.overwriteOf(0)?.length && !conflict.isConditional;
    // RETURNING skips the rows that were left alone, so the others must be told by their keys.
    const needsKeys =
      updateEntity && (typeof returning === 'string' || (entities.length > 1 && !updatesEveryRow));
    return throughFeatures(
      path.features,
      { statement, rows: entities, needsKeys },
      async (keyed) => {
        const result = new InsertResult();
        const { raw, order } = await this.sendRows(keyed);
        result.raw = raw;
        if (!this.readsBack) return result;
        const hasNewKey = (index: number): boolean => this.hasNewKey(keyed, index);
        const maps = await readBack(statement.runner, plan, conflict, {
          ...keyed,
          raw,
          order,
          hasNewKey,
        });
        entities.forEach((entity, index) => this.updateObject(entity, maps[index], index, keyed));
        result.generatedMaps = maps.map((map) => map ?? {});
        result.identifiers = entities.map((entity) => plan.metadata.getEntityIdMap(entity)!);
        return result;
      },
    );
  }

  /**
   * Even under `updateEntity(false)`, generated values that TypeORM does not expect from the database are on the objects,
   * and must be corrected.
   */
  private get readsBack(): boolean {
    const { columns, identity } = this.path.plan;
    return (
      this.statement.options.updateEntity ||
      columns.some(({ column }) => !column.isGenerated) ||
      !!identity
    );
  }

  private includeIdentity(identity: IdentityPlan): void {
    const { column, label } = identity;
    for (const entity of this.entities) this.path.pipeline.parts.records.isNew([identity], entity);
    if (this.entities.every((entity) => holdsNothing(column, entity))) return;
    if (this.entities.some((entity) => String(valueOf(column, entity)) === '0'))
      throw unsupportedWrite(
        label,
        'some databases replace an IDENTITY value of 0. Leave it unset, or use another id.',
      );
    this.statement.include(column);
  }

  /** `order` has the rows' positions in the order in which they were sent. */
  private async sendRows(keyed: Sending): Promise<{ raw: unknown; order: number[] }> {
    const { path, statement, conflict, dialect } = this;
    const { metadata, columns } = path.plan;
    const counted = this.withCountedKeys(keyed);
    const [key, otherKey] = metadata.primaryColumns;
    // Where we generated every key, the statement can be made to fail on one that is taken, which spares a SELECT.
    const guard =
      !otherKey && counted.length === keyed.rows.length && this.overwriteOf(0)?.length
        ? dialect?.failOnMatch?.(dialect.syntax.quote(key!.databaseName))
        : undefined;
    if (!guard) await this.refuseTakenKeys(counted);

    const stamps = conflict.overwrite
      ? stampsOf(columns).filter((plan) => !this.generated.has(plan))
      : [];
    const onlyOnUpdate = await stampValues(stamps, statement.manager);
    const alsoOverwrite = [...this.refreshed, ...stamps].map(nameOf);
    const returned = this.readsBack ? columnsToRead(path.plan) : [];
    const others = [...this.generated].filter(([{ column }]) => !column.isPrimary);
    const groups = [
      ...groupBy(keyed.rows.keys(), (index) =>
        others.map(([, isOurs]) => isOurs[index]).join(),
      ).values(),
    ];
    const sends = groups.map((indexes) => {
      const overwrite = this.overwriteOf(indexes[0]!);
      const run = withConflictClause(statement, {
        overwrite,
        alsoOverwrite,
        onlyOnUpdate,
        guard,
        returned,
      });
      const rows = indexes.map((index) => keyed.rows[index]!);
      const areNew = indexes.every((index) => this.hasNewKey(keyed, index));
      mergeKeys(path.plan, run, rows, areNew);
      return () => this.sendGroup(run, rows);
    });
    try {
      const { raw } = await sendAll(statement, sends);
      if (!this.overwriteOf(0)?.length && counted.length > 0)
        await this.refuseIgnoredKeys(counted, raw);
      return { raw, order: groups.flat() };
    } catch (error) {
      if (guard && dialect!.classify(error) === 'exhausted')
        await this.refuseTakenKeys(counted, error);
      throw error;
    }
  }

  private async sendGroup(run: InsertStatement, rows: ObjectLiteral[]): Promise<{ raw: unknown }> {
    const cells = this.dialect?.unorderedOutput?.maxParameters ?? MOST_CELLS;
    return (
      (await sendByFeature(this.path.features, run, rows)) ??
      sendInChunks(run, rows, Math.floor(cells / run.metadata.columns.length))
    );
  }

  /** An existing row keeps its key, and any value that we generated in place of a supplied one. */
  private overwriteOf(index: number): string[] | undefined {
    const ours = [...this.generated].flatMap(([plan, isOurs]) => (isOurs[index] ? plan : []));
    const kept = [...this.path.plan.keys, ...ours].map(nameOf);
    return this.conflict.overwrite?.filter((name) => !kept.includes(name));
  }

  private hasNewKey({ generated }: Sending, index: number): boolean {
    return (
      generated?.has(index) ||
      this.path.plan.keys.some((key) => this.generated.get(key as ColumnPlan)?.[index])
    );
  }

  /**
   * The rows whose key came from a counter. If that counter were behind its table, the upsert would
   * overwrite an unrelated row.
   */
  private withCountedKeys(keyed: Sending): ObjectLiteral[] {
    const { plan, pipeline } = this.path;
    const counted = plan.columns.filter(({ source, column }) => source.counter && column.isPrimary);
    if (counted.length === 0 || !this.mayMatchByKey) return [];
    const isUnsaved = (index: number): boolean =>
      counted.some((key) => pipeline.parts.records.isUnsaved(key, this.entities[index]!));
    return keyed.rows.filter(
      (row, index) =>
        (this.hasNewKey(keyed, index) || isUnsaved(index)) &&
        plan.metadata.primaryColumns.every((column) => !holdsNothing(column, row)),
    );
  }

  private async refuseTakenKeys(rows: ObjectLiteral[], suspicion?: unknown): Promise<void> {
    if (rows.length === 0) return;
    const { metadata, runner } = this.statement;
    const { syntax } = this.dialect!;
    const by = metadata.primaryColumns;
    const keys = rows.map((row) => by.map((column) => preparerOf(column)(valueOf(column, row))));
    // The row that failed the statement may be newer than the transaction's snapshot.
    const ending = suspicion ? syntax.forUpdate : undefined;
    const matches = await lookUpRows(syntax, runner, metadata, { by, keys, read: [], ending });
    const taken = rows.find((_, index) => matches[index]!.length > 0);
    if (taken) await this.insertStrictly(taken);
  }

  /**
   * Fails where a row was ignored for its generated key. The SELECT before the INSERT cannot see a
   * row that is uncommitted, or newer than the snapshot.
   */
  private async refuseIgnoredKeys(rows: ObjectLiteral[], raw: unknown): Promise<void> {
    const { metadata, runner, progress } = this.statement;
    const ignored = new Set(await this.dialect!.ignoredKeys?.(runner, raw));
    const keyOf = (row: ObjectLiteral): string =>
      metadata.primaryColumns.map((column) => preparerOf(column)(valueOf(column, row))).join('-');
    const lost = ignored.size > 0 && rows.find((row) => ignored.has(keyOf(row)));
    if (!lost) return;
    progress.hasStored = this.entities.length > 1;
    await this.insertStrictly(lost);
  }

  /** Without its conflict clause, a row whose key is taken fails as it does in `insert`. */
  private async insertStrictly(taken: ObjectLiteral): Promise<void> {
    const strict = this.statement.copy();
    Object.assign(strict.options, {
      onIgnore: false,
      onUpdate: undefined,
      onConflict: '',
      updateEntity: false,
    });
    await strict.run([taken]);
  }

  /** An object without a row loses the values that were generated for it. */
  private updateObject(
    entity: ObjectLiteral,
    map: ObjectLiteral | undefined,
    index: number,
    keyed: Sending,
  ): void {
    const { metadata } = this.path.plan;
    if (map) return copyValues(metadata, map, entity);
    for (const [plan, isOurs] of this.generated)
      if (
        (isOurs[index] || (plan.column.isGenerated && keyed.generated?.has(index))) &&
        !holdsNothing(plan.column, entity)
      )
        setValue(plan, entity, undefined);
  }
}

function nameOf({ column }: FilledColumn): string {
  return column.databaseName;
}
