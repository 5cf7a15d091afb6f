import type {
  EntityManager,
  EntityMetadata,
  InsertQueryBuilder,
  InsertResult,
  ObjectLiteral,
  QueryResult,
  QueryRunner,
} from 'typeorm';
import type { EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { WriteStyle } from '../storage/rows/row-writer.js';
import type { Pipeline } from '../writing/pipeline.js';
import { managerOf } from './builders.js';
import { type OnConflict, onConflictOf } from './on-conflict.js';
import { ExtraReturning } from './returning.js';
import { overlay, unexpectedSql } from './wrappers.js';

type Builder = InsertQueryBuilder<ObjectLiteral>;
type Execute = (this: Builder) => Promise<InsertResult>;

/** The builder's protected members. */
interface Insides {
  queryRunner?: QueryRunner;
  getInsertedColumns(): ColumnMetadata[];
  createValuesExpression?: () => string;
}

/** The SQL that TypeORM writes before and after an INSERT's rows. */
export type Frame = Required<Pick<WriteStyle, 'verb' | 'ending'>>;

const ROWS = '(idgen_rows)';

/** One INSERT that TypeORM is about to run. */
export class InsertStatement {
  /** Whether this statement or a copy of it has stored any row, even if it then failed. */
  readonly progress = { hasStored: false };
  readonly returning = new ExtraReturning();
  private edits: ((sql: string) => string)[] = [];

  constructor(
    readonly pipeline: Pipeline,
    readonly plan: EntityPlan,
    readonly builder: Builder,
    private readonly original: Execute,
    /** Its rows are copies of objects that have passed the pipeline, as those of a `save` are. */
    readonly isPrepared: boolean,
  ) {}

  get options(): Builder['expressionMap'] {
    return this.builder.expressionMap;
  }

  get metadata(): EntityMetadata {
    return this.options.mainAlias!.metadata;
  }

  get rows(): ObjectLiteral[] {
    const values = this.options.valuesSet;
    return Array.isArray(values) ? values : values ? [values] : [];
  }

  get columns(): ColumnMetadata[] {
    return this.insides.getInsertedColumns();
  }

  get manager(): EntityManager {
    return managerOf(this.builder);
  }

  /** Only for a statement that came from `save` or from `copy`. */
  get runner(): QueryRunner {
    return this.insides.queryRunner!;
  }

  get onConflict(): OnConflict | undefined {
    return onConflictOf(this.builder);
  }

  /** Whether the SELECT of an `INSERT … SELECT` lists fewer values than columns. False if it has a `*`. */
  get selectsTooFew(): boolean {
    let sql = this.options.insertFromSelect!.getQuery().replace(/'[^']*'|"[^"]*"|`[^`]*`/g, 'x');
    for (let before = ''; before !== sql;) sql = (before = sql).replace(/\([^()]*\)/g, '');
    const list = /SELECT (.*?)( FROM |$)/s.exec(sql)?.[1] ?? '*';
    return !/(^|[.,])\s*\*/.test(list) && list.split(',').length < this.columns.length;
  }

  /** A statement that can be changed without changing the caller's builder. It calls no listeners. */
  copy(runner: QueryRunner = this.runner): InsertStatement {
    const builder = this.builder
      .clone()
      .setQueryRunner(runner)
      .callListeners(false)
      .useTransaction(false);
    builder.expressionMap.locallyGenerated = {};
    builder.expressionMap.extraReturningColumns = this.options.extraReturningColumns;
    const copy = new InsertStatement(
      this.pipeline,
      this.plan,
      builder,
      this.original,
      this.isPrepared,
    );
    return Object.assign(copy, {
      edits: [...this.edits],
      progress: this.progress,
      returning: this.returning,
    });
  }

  /** Adds a column to the INSERT's column list, even one that TypeORM would leave to the database. */
  include(column: ColumnMetadata): void {
    const { columns } = this;
    if (!columns.includes(column))
      this.options.insertColumns = [...columns, column].map(({ propertyPath }) => propertyPath);
  }

  /** Edits TypeORM's SQL when it is rendered. If `text` is missing, the write fails instead of running. */
  replace(text: string | RegExp, replacement: (found: string) => string): void {
    this.edits.push((sql) => {
      if (typeof text === 'string' ? sql.includes(text) : text.test(sql))
        return sql.replace(text, replacement);
      throw unexpectedSql(this.metadata, text);
    });
  }

  /** Whether TypeORM writes its conflict clause as a MERGE. */
  get isMerge(): boolean {
    const types: readonly string[] = this.builder.connection.driver.supportedUpsertTypes;
    return types.includes('merge-into') && !!this.onConflict;
  }

  /** The SQL before and after the rows. Absent where the statement has parts that only TypeORM can send. */
  frame(): Frame | undefined {
    const { builder, insides } = this.copy();
    if (!insides.createValuesExpression || this.options.commonTableExpressions?.length)
      return undefined;
    insides.createValuesExpression = (): string => ROWS;
    const [sql, parameters] = this.render(builder);
    const [head = '', ending, more] = sql.split(ROWS);
    const verb = /^(INSERT(?: +IGNORE)?) +INTO (?:(?! AS ")[^])*$/.exec(head)?.[1];
    return verb && ending !== undefined && more === undefined && parameters.length === 0
      ? { verb, ending }
      : undefined;
  }

  /** Runs TypeORM's own statement. */
  async run(rows?: ObjectLiteral[]): Promise<InsertResult> {
    const { builder } = this;
    let sql: string | undefined;
    if (rows) builder.values(rows);
    builder.getQueryAndParameters = (): [string, unknown[]] => {
      const rendered = this.render(builder);
      [sql] = rendered;
      return rendered;
    };
    try {
      const result = await this.original.call(builder);
      this.progress.hasStored = true;
      return result;
    } catch (error) {
      // Reading the rows back may fail after they were stored.
      const { query, name } = (error ?? {}) as { query?: string; name?: string };
      if (sql !== undefined && !query?.includes(sql) && !name?.includes('Released'))
        this.progress.hasStored = true;
      throw error;
    }
  }

  /** Lets TypeORM fill the objects from `result`, for rows that were sent without its own INSERT. */
  finish(rows: ObjectLiteral[], result: QueryResult): Promise<InsertResult> {
    const { builder, runner } = this;
    const answered = overlay(runner, { query: () => Promise.resolve(result) });
    builder.getQueryAndParameters = (): [string, unknown[]] => ['', []];
    return this.original
      .call(builder.values(rows).setQueryRunner(answered))
      .finally(() => builder.setQueryRunner(runner));
  }

  private render(builder: Builder): [string, unknown[]] {
    const { getQuery, getQueryAndParameters } = Object.getPrototypeOf(builder) as Builder;
    if (this.edits.length > 0)
      builder.getQuery = (): string =>
        this.edits.reduce((sql, edit) => edit(sql), getQuery.call(builder));
    const [sql, parameters] = getQueryAndParameters.call(builder);
    return [this.returning.appendTo(sql, builder, 'insert'), parameters];
  }

  private get insides(): Insides {
    return this.builder as unknown as Insides;
  }
}
