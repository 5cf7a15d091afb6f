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
import type { Sending } from './feature.js';
import type { InsertStatement } from './insert-statement.js';
import { mergeKeys } from './merge-keys.js';
import type { OnConflict } from './on-conflict.js';
import { readBack } from './read-back.js';
import { sendAll, sendRows, throughFeatures } from './sending.js';
import { stampsOf, stampValues } from './update.js';
import type { WritePath } from './write-path.js';

/** Just under PostgreSQL's limit of 65,535 parameters for one statement. */
const MOST_CELLS = 65_000;

/**
 * One `upsert`, `orUpdate` or `orIgnore`. An existing row may keep its values, so that ours go unused.
 * Afterwards each object has its row's generated values, or none if it has no row.
 */
export class Upsert {
  private readonly dialect: Dialect | undefined;
  private readonly entities: ObjectLiteral[];
  /** The columns that get a new value whenever an existing row is updated. */
  private readonly refreshed: ColumnPlan[] = [];
  /** For each column that is generated on insert: whether each object's value is ours, and not the caller's. */
  private readonly generated: { plan: ColumnPlan; isOurs: boolean[] }[] = [];
  /** Whether the conflict clause still sets any column after `overwriteOf` has filtered it. */
  private readonly overwrites: boolean;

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
    for (const plan of columns) {
      if (!runsOn(plan, 'insert')) continue;
      const moves = callsListeners || plan.source.followsEveryUpdate;
      if (conflict.overwrite && runsOn(plan, 'update') && moves) {
        this.refreshed.push(plan);
        if (callsListeners) for (const entity of this.entities) setValue(plan, entity, undefined);
      }
      const isOurs = this.entities.map((entity) => records.isUnset(plan, entity));
      this.generated.push({ plan, isOurs });
    }
    this.overwrites = !!this.overwriteOf(0)?.length;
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

  /** Whether a primary key conflict triggers the conflict clause, rather than failing the statement. */
  private get mayMatchByKey(): boolean {
    return this.namesKey || !this.conflict.target || !!this.dialect?.failOnMatch;
  }

  send(): Promise<InsertResult> {
    const { path, statement, conflict, entities } = this;
    const { updateEntity, returning } = statement.options;
    const updatesEveryRow = this.overwrites && !conflict.isConditional;
    // RETURNING omits the rows that were left unchanged, so the others must be matched by key.
    const needsKeys =
      updateEntity && (typeof returning === 'string' || (entities.length > 1 && !updatesEveryRow));
    return throughFeatures(path.features, { statement, rows: entities, needsKeys }, (keyed) =>
      this.sendAndReadBack(keyed),
    );
  }

  private async sendAndReadBack(keyed: Sending): Promise<InsertResult> {
    const { path, statement, conflict, entities } = this;
    const { metadata } = path.plan;
    const result = new InsertResult();
    const { raw, order } = await this.sendRows(keyed);
    result.raw = raw;
    if (!this.readsBack) return result;
    const hasNewKey = (index: number): boolean => this.hasNewKey(keyed, index);
    const sent = { rows: keyed.rows, raw, order, hasNewKey };
    const maps = await readBack(statement.manager, path, conflict, sent);
    entities.forEach((entity, index) => this.updateObject(entity, maps[index], index, keyed));
    result.generatedMaps = maps.map((map) => map ?? {});
    result.identifiers = entities.map((entity) => metadata.getEntityIdMap(entity)!);
    return result;
  }

  /**
   * True even under `updateEntity(false)` if we put values on the objects, as we do for columns that are
   * not `isGenerated`: they must be corrected from the stored rows.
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
    const { primaryColumns } = metadata;
    // If we generated every key, a guard can fail the statement on a duplicate key, which saves a SELECT.
    const guard =
      primaryColumns.length === 1 && counted.length === keyed.rows.length && this.overwrites
        ? dialect?.failOnMatch?.(dialect.syntax.quote(primaryColumns[0]!.databaseName))
        : undefined;
    if (!guard && counted.length > 0) await this.refuseTakenKeys(counted);

    const stamps = conflict.overwrite
      ? stampsOf(columns).filter((plan) => !runsOn(plan, 'insert'))
      : [];
    const onlyOnUpdate = stamps[0] && (await stampValues(stamps, statement.manager));
    const alsoOverwrite = this.refreshed.concat(stamps).map(nameOf);
    const returned = this.readsBack ? path.columnsToRead : [];
    const groups = this.groupsOf(keyed.rows);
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
      if (run.isMerge) {
        const areNew = indexes.every((index) => this.hasNewKey(keyed, index));
        mergeKeys(path.plan, run, rows, areNew);
      }
      return () => this.sendGroup(run, rows);
    });
    try {
      const { raw } = await sendAll(statement, sends);
      if (!this.overwrites && counted.length > 0) await this.refuseIgnoredKeys(counted, raw);
      return { raw, order: groups.flat() };
    } catch (error) {
      if (guard && dialect!.classify(error) === 'exhausted')
        await this.refuseTakenKeys(counted, error);
      throw error;
    }
  }

  /** Groups row positions by the columns that the caller supplied. Each group shares a conflict clause. */
  private groupsOf(rows: readonly ObjectLiteral[]): number[][] {
    const positions = rows.map((_, index) => index);
    if (rows.length === 1) return [positions];
    const others = this.generated.filter(({ plan }) => !plan.column.isPrimary);
    const suppliedBy = (index: number): string => others.map(({ isOurs }) => isOurs[index]).join();
    return [...groupBy(positions, suppliedBy).values()];
  }

  private sendGroup(run: InsertStatement, rows: ObjectLiteral[]): Promise<{ raw: unknown }> {
    const cells = this.dialect?.unorderedOutput?.maxParameters ?? MOST_CELLS;
    return sendRows(this.path, run, rows, Math.floor(cells / run.metadata.columns.length));
  }

  /** The columns to overwrite. An existing row keeps its key, and any column whose value we generated. */
  private overwriteOf(index: number): string[] | undefined {
    const isKept = (name: string): boolean =>
      this.path.plan.keys.some((key) => nameOf(key) === name) ||
      this.generated.some(({ plan, isOurs }) => isOurs[index] && nameOf(plan) === name);
    return this.conflict.overwrite?.filter((name) => !isKept(name));
  }

  private hasNewKey({ generated }: Sending, index: number): boolean {
    return (
      generated?.has(index) ||
      this.generated.some(({ plan, isOurs }) => plan.column.isPrimary && isOurs[index])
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
   * Fails if a row was ignored because its generated key was taken. The SELECT before the INSERT cannot see
   * a row that is uncommitted, or newer than the snapshot.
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

  /** Inserts a row without the conflict clause, so that its duplicate key fails as it does in `insert`. */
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
    for (const { plan, isOurs } of this.generated)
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
