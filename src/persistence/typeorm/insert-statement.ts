import type { InsertQueryBuilder, InsertResult, ObjectLiteral, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../../storage/dialect.js';

type Builder = InsertQueryBuilder<ObjectLiteral>;
type Execute = (this: Builder) => Promise<InsertResult>;

export interface OnConflict {
  /** The columns that an upsert sets, by their names in the database. Absent for `orIgnore`. */
  readonly overwrite?: readonly string[];
  /** Column names, or the name of a constraint. */
  readonly target?: string | readonly string[];
  readonly predicate?: string;
}

export interface BareRun {
  readonly rows: ObjectLiteral[];
  readonly overwrite?: readonly string[];
  /** Set with the others, but no reason by themselves to update a row. */
  readonly alsoOverwrite: readonly string[];
}

/** One INSERT that TypeORM is about to run. */
export class InsertStatement {
  constructor(
    private readonly builder: Builder,
    private readonly original: Execute,
  ) {}

  get rows(): ObjectLiteral[] {
    const values = this.builder.expressionMap.valuesSet;
    return Array.isArray(values) ? values : values ? [values] : [];
  }

  /** False inside `save`, which has called them already unless it was told not to. */
  get callsListeners(): boolean {
    return this.builder.expressionMap.callListeners;
  }

  get isFromSelect(): boolean {
    return !!this.builder.expressionMap.insertFromSelect;
  }

  get runner(): QueryRunner | undefined {
    return (this.builder as unknown as { queryRunner?: QueryRunner }).queryRunner;
  }

  get onConflict(): OnConflict | undefined {
    const { onIgnore, onUpdate } = this.builder.expressionMap;
    if (onIgnore) return {};
    return (
      onUpdate && {
        overwrite: onUpdate.overwrite ?? [],
        target: onUpdate.conflict,
        predicate: onUpdate.indexPredicate,
      }
    );
  }

  omits(column: ColumnMetadata): boolean {
    const listed = this.builder.expressionMap.insertColumns;
    return listed.length > 0 && !listed.includes(column.propertyPath);
  }

  /** Also lists a column that TypeORM would leave to the database. */
  include(column: ColumnMetadata): void {
    const map = this.builder.expressionMap;
    const inserted = (
      this.builder as unknown as { getInsertedColumns(): ColumnMetadata[] }
    ).getInsertedColumns();
    map.insertColumns = [...inserted, column].map(({ propertyPath }) => propertyPath);
  }

  run(): Promise<InsertResult> {
    return this.original.call(this.builder);
  }

  /** Runs it without listeners, and without TypeORM's matching of results to rows by position. */
  async runBare(
    runner: QueryRunner,
    { rows, overwrite, alsoOverwrite }: BareRun,
  ): Promise<unknown> {
    const builder = this.builder
      .clone()
      .setQueryRunner(runner)
      .values(rows)
      .callListeners(false)
      .updateEntity(false);
    const map = builder.expressionMap;
    const { metadata } = map.mainAlias!;
    map.extraReturningColumns = [
      ...new Set([...metadata.primaryColumns, ...metadata.getInsertionReturningColumns()]),
    ];
    if (overwrite) {
      map.onUpdate = {
        ...map.onUpdate,
        overwrite: [...overwrite],
        overwriteCondition: map.onUpdate.overwriteCondition?.slice(),
      };
      // Rendering turns "only if changed" into a condition on the columns listed so far.
      if (map.onUpdate.skipUpdateIfNoValuesChanged) builder.getQuery();
      map.onUpdate.skipUpdateIfNoValuesChanged = false;
      map.onUpdate.overwrite!.push(...alsoOverwrite);
    }
    return (await this.original.call(builder)).raw;
  }
}
