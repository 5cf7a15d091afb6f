import type {
  EntityManager,
  InsertQueryBuilder,
  InsertResult,
  ObjectLiteral,
  QueryResult,
  QueryRunner,
} from 'typeorm';
import { escapeRegExp } from '../../common/text.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { readsBackByKey } from './metadata.js';

type Builder = InsertQueryBuilder<ObjectLiteral>;
type Execute = (this: Builder) => Promise<InsertResult>;

interface Insides {
  obtainQueryRunner: () => QueryRunner;
  createReturningExpression: (statement: 'insert') => string;
  getQueryAndParameters: () => [string, unknown[]];
}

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
  /** Of those, the ones that an update sets to another value than the insert would. */
  readonly onlyOnUpdate?: ReadonlyMap<ColumnMetadata, unknown>;
}

/** One INSERT that TypeORM is about to run. */
export class InsertStatement {
  private sql?: string;
  private beforeValues = '';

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

  /** Whether its SELECT plainly lists fewer values than there are columns. A `*` hides how many. */
  get selectsTooFew(): boolean {
    let sql = this.builder.expressionMap
      .insertFromSelect!.getQuery()
      .replace(/'[^']*'|"[^"]*"|`[^`]*`/g, 'x');
    for (let before = ''; before !== sql;) sql = (before = sql).replace(/\([^()]*\)/g, '');
    const list = /SELECT (.*?)( FROM |$)/s.exec(sql)?.[1] ?? '*';
    return !/(^|[.,])\s*\*/.test(list) && list.split(',').length < this.columns.length;
  }

  get columns(): ColumnMetadata[] {
    return (
      this.builder as unknown as { getInsertedColumns(): ColumnMetadata[] }
    ).getInsertedColumns();
  }

  get manager(): EntityManager {
    return this.runner?.manager ?? this.builder.connection.manager;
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
    this.builder.expressionMap.insertColumns = [...this.columns, column].map(
      ({ propertyPath }) => propertyPath,
    );
  }

  /** Adds words between the list of columns and VALUES. */
  insist(words: string): void {
    this.beforeValues = words;
    this.word(this.builder);
  }

  private word(builder: Builder): Builder {
    const { getQuery } = Object.getPrototypeOf(builder) as Builder;
    if (this.beforeValues)
      builder.getQuery = (): string =>
        getQuery.call(builder).replace('") VALUES (', `")${this.beforeValues} VALUES (`);
    return builder;
  }

  /** For a statement that was run bare. */
  succeeded(): void {
    this.sql = '';
  }

  /** Whether an error came after the statement had succeeded. */
  cameAfter(error: unknown): boolean {
    return this.sql !== undefined && (error as { query?: string } | undefined)?.query !== this.sql;
  }

  run(): Promise<InsertResult> {
    const { builder } = this;
    const render = Object.getPrototypeOf(builder) as Builder;
    builder.getQueryAndParameters = (): [string, unknown[]] => {
      const rendered = render.getQueryAndParameters.call(builder);
      this.sql = rendered[0];
      return rendered;
    };
    return this.original.call(builder);
  }

  /** Whether it is no more than columns and values, in a TypeORM whose insides we know. */
  get isPlain(): boolean {
    const { comment, commonTableExpressions, returning, locallyGenerated } =
      this.builder.expressionMap;
    const { obtainQueryRunner, createReturningExpression } = this
      .builder as unknown as Partial<Insides>;
    return (
      !comment &&
      !returning &&
      commonTableExpressions?.length === 0 &&
      !!(locallyGenerated && obtainQueryRunner && createReturningExpression)
    );
  }

  /** Whether TypeORM would have inserted its rows one by one. */
  get standsForMany(): boolean {
    return !this.callsListeners && readsBackByKey(this.builder.expressionMap.mainAlias!.metadata);
  }

  /** Notes a value that TypeORM would have made itself, so that it reaches the object. */
  generated<Value>(row: number, column: ColumnMetadata, value: Value): Value {
    column.setEntityValue((this.builder.expressionMap.locallyGenerated[row] ??= {}), value);
    return value;
  }

  /** Runs it with `send` in place of TypeORM's SQL, unless that gives nothing. */
  runThrough(
    send: (runner: QueryRunner, returning: string) => Promise<QueryResult | undefined>,
  ): Promise<InsertResult> {
    const builder = this.builder as unknown as Insides;
    const own = Object.getPrototypeOf(builder) as Insides;
    const runner = own.obtainQueryRunner.call(builder);
    const query = async (): Promise<unknown> => {
      const returning = builder.createReturningExpression('insert');
      const result: unknown =
        (await send(runner, returning && ` RETURNING ${returning}`)) ??
        (await runner.query(...own.getQueryAndParameters.call(builder), true));
      this.succeeded();
      return result;
    };
    // TypeORM releases every runner but the builder's own, and this is neither.
    const release = (): unknown => runner === this.runner || runner.release();
    const standIn = new Proxy(runner, {
      get(_, key): unknown {
        const member: unknown =
          key === 'query' ? query : key === 'release' ? release : Reflect.get(runner, key);
        return typeof member === 'function' ? member.bind(runner) : member;
      },
    });
    Object.assign(builder, {
      obtainQueryRunner: () => standIn,
      getQueryAndParameters: () => ['', []],
    });
    // The builder may be run again, with other values.
    return this.original
      .call(this.builder)
      .finally(() =>
        ['obtainQueryRunner', 'getQueryAndParameters'].forEach((name) =>
          Reflect.deleteProperty(builder, name),
        ),
      );
  }

  /** Inserts one row with no conflict clause, so that a taken key fails as it does in `insert`. */
  async runStrictly(runner: QueryRunner, row: ObjectLiteral): Promise<void> {
    const builder = this.bare(runner, [row]);
    Object.assign(builder.expressionMap, { onIgnore: false, onUpdate: undefined });
    await this.original.call(builder);
  }

  private bare(runner: QueryRunner, rows: ObjectLiteral[]): Builder {
    return this.word(
      this.builder
        .clone()
        .setQueryRunner(runner)
        .values(rows)
        .callListeners(false)
        .updateEntity(false),
    );
  }

  /** Runs it without listeners, and without TypeORM's matching of results to rows by position. */
  async runBare(
    runner: QueryRunner,
    { rows, overwrite, alsoOverwrite, onlyOnUpdate }: BareRun,
  ): Promise<unknown> {
    const builder = this.bare(runner, rows);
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
      if (map.onUpdate.overwriteCondition) map.onUpdate.skipUpdateIfNoValuesChanged = false;
      else if (map.onUpdate.skipUpdateIfNoValuesChanged) ignoreChangesOf(builder, alsoOverwrite);
      map.onUpdate.overwrite!.push(...alsoOverwrite);
    }
    if (onlyOnUpdate?.size) setOnUpdate(builder, onlyOnUpdate);
    return (await this.original.call(builder)).raw;
  }
}

/** TypeORM can only copy the inserted value into an existing row. */
function setOnUpdate(builder: Builder, values: ReadonlyMap<ColumnMetadata, unknown>): void {
  const render = builder.getQuery.bind(builder);
  builder.getQuery = (): string =>
    [...values].reduce((sql, [column, value], index) => {
      const name = builder.escape(column.databaseName);
      builder.setParameter(
        `idgen_${index}`,
        builder.connection.driver.preparePersistentValue(value, column),
      );
      const assignment = (): string => `${name} = :idgen_${index}`;
      return sql
        .replace(`${name} = EXCLUDED.${name}`, assignment)
        .replace(`${name} = VALUES(${name})`, assignment);
    }, render());
}

/** For early TypeORM 0.3, which writes "only if changed" straight into the text. */
function ignoreChangesOf(builder: Builder, names: readonly string[]): void {
  const render = builder.getQuery.bind(builder);
  const table = '(?:"(?:[^"]|"")*"\\.)+';
  builder.getQuery = (): string =>
    names
      .map((name) => escapeRegExp(builder.escape(name)))
      .reduce(
        (sql, name) =>
          sql.replace(new RegExp(` OR ${table}${name} IS DISTINCT FROM EXCLUDED\\.${name}`), ''),
        render(),
      );
}
