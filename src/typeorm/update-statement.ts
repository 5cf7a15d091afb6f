import type {
  EntityManager,
  EntityMetadata,
  ObjectLiteral,
  QueryRunner,
  UpdateQueryBuilder,
  UpdateResult,
} from 'typeorm';
import { isSqlDefault } from '../columns/cells.js';
import { transformed } from '../columns/column-codec.js';
import { unsupportedWrite } from '../common/errors.js';
import { dialectOf } from '../dialects/index.js';
import type { ConditionalUpdate } from '../generators/extensions.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { qualify, select, tableOf } from '../storage/sql/statements.js';
import { valuesCopierOf } from '../writing/entity-values.js';
import { broadcast } from '../writing/listeners.js';
import { unexpectedSql } from './patch.js';

type Builder = UpdateQueryBuilder<ObjectLiteral>;

/** One UPDATE that TypeORM is about to run, a soft delete or a restore included. */
export class UpdateStatement implements ConditionalUpdate {
  private readonly kept: ColumnMetadata[] = [];
  /** Conditions that hold the UPDATE to the rows that were locked. */
  private readonly limits: string[] = [];

  constructor(
    private readonly builder: Builder,
    private readonly original: Builder['execute'],
    private readonly isFromSave: boolean,
  ) {}

  get manager(): EntityManager {
    return (
      (this.builder as unknown as { queryRunner?: QueryRunner }).queryRunner?.manager ??
      this.builder.connection.manager
    );
  }

  /** The values that this UPDATE sets. Absent where `save` made it. */
  get directValues(): ObjectLiteral | undefined {
    const { queryType, valuesSet } = this.builder.expressionMap;
    return queryType === 'update' && !this.isFromSave
      ? (valuesSet as ObjectLiteral | undefined)
      : undefined;
  }

  /** What a soft delete or a restore sets. */
  get deletion(): ObjectLiteral | undefined {
    const { queryType, mainAlias } = this.builder.expressionMap;
    if (queryType === 'update') return undefined;
    return mainAlias!.metadata.deleteDateColumn?.createValueMap(
      queryType === 'restore' ? null : new Date(),
    ) as ObjectLiteral | undefined;
  }

  /** A copy on this runner, which can be changed without changing the caller's builder. */
  on(runner: QueryRunner): UpdateStatement {
    return new UpdateStatement(
      this.builder.clone().setQueryRunner(runner),
      this.original,
      this.isFromSave,
    );
  }

  get callsListeners(): boolean {
    return this.builder.expressionMap.callListeners;
  }

  get usesTransaction(): boolean {
    return this.builder.expressionMap.useTransaction;
  }

  /** Calls the listeners around `work`, as TypeORM would around the statement. `work` gets a copy that calls none. */
  async announcing(
    runner: QueryRunner,
    work: (silent: UpdateStatement) => Promise<UpdateResult>,
  ): Promise<UpdateResult> {
    const { queryType, mainAlias, valuesSet } = this.builder.expressionMap;
    const event =
      { 'soft-delete': 'SoftRemove', restore: 'Recover' }[queryType as string] ?? 'Update';
    const silent = this.on(runner);
    silent.builder.callListeners(false);
    await broadcast(runner, `Before${event}`, mainAlias!.metadata, valuesSet);
    const result = await work(silent);
    await broadcast(runner, `After${event}`, mainAlias!.metadata, valuesSet);
    return result;
  }

  sets(column: ColumnMetadata): boolean {
    const { queryType, valuesSet } = this.builder.expressionMap;
    return queryType === 'update' && column.getEntityValue(valuesSet ?? {}) !== undefined;
  }

  convertsTo({
    name,
    discriminatorColumn,
    discriminatorValue,
    childEntityMetadatas,
  }: EntityMetadata): boolean {
    const value: unknown = discriminatorColumn?.getEntityValue(this.directValues ?? {});
    if (typeof value === 'function')
      throw unsupportedWrite(
        name,
        `an update that sets ${discriminatorColumn!.propertyPath} by SQL may turn rows into numbered ones unseen. Pass its value.`,
      );
    return (
      value != null &&
      [discriminatorValue, ...childEntityMetadatas.map((child) => child.discriminatorValue)]
        .map(String)
        .includes(String(value as string))
    );
  }

  keep(column: ColumnMetadata): void {
    const { builder } = this;
    const values = valuesCopierOf(builder.expressionMap.mainAlias!.metadata)(this.directValues!);
    column.setEntityValue(values, () => builder.escape(column.databaseName));
    this.kept.push(column);
    builder.set(values);
  }

  rowLock(
    entity: EntityMetadata,
    columns: readonly ColumnMetadata[],
    filter?: string,
  ): ReturnType<ConditionalUpdate['rowLock']> {
    endLineComment(this.builder);
    const builder = this.builder.clone() as Builder & { createUpdateExpression(): string };
    const insides = builder as unknown as { createWhereExpression(): string };
    const { metadata } = builder.expressionMap.mainAlias!;
    const { syntax } = dialectOf(metadata.connection)!;
    refuseWritingCte(builder);
    const sqlOf = (column: ColumnMetadata): unknown =>
      column.getEntityValue(this.directValues ?? {});
    const computed = columns.filter(
      (column) => typeof sqlOf(column) === 'function' && !this.kept.includes(column),
    );
    const expressions = [
      ...columns.map((column) => syntax.readColumn?.(column) ?? syntax.quote(column.databaseName)),
      // DEFAULT means nothing in a SELECT. Where none is mapped, the check of the stored row finds what it gave.
      ...computed.map((column) =>
        isSqlDefault(sqlOf(column))
          ? (metadata.connection.driver.normalizeDefault(column) ??
            syntax.quote(column.databaseName))
          : (sqlOf(column) as () => string)(),
      ),
    ];
    const keys = metadata.primaryColumns.map(({ databaseName }) => syntax.quote(databaseName));
    const key = syntax.keyAsHex?.(keys);
    if (key) expressions.push(key);
    const where = insides.createWhereExpression().replace(/^ WHERE /, '');
    const subclass =
      entity !== metadata &&
      !this.convertsTo(entity) &&
      `${syntax.quote(entity.discriminatorColumn!.databaseName)} = ${syntax.literal(String(entity.discriminatorValue))}`;
    const list = expressions.map((sql, index) => `(${sql}) AS c${index}`).join(', ');
    const from = `${qualify(syntax, tableOf(metadata))} WHERE ${allOf(where)}`;
    const wanted = allOf(filter, subclass);
    // If the UPDATE locked the other rows later, it would deadlock with a save of both kinds.
    const inOrder = syntax.lockInOrder?.(list, from, keys, wanted);
    builder.createUpdateExpression = (): string =>
      inOrder ?? `SELECT ${list} FROM ${from} AND ${wanted}`;
    const [sql, parameters] = builder.getQueryAndParameters();
    return async () => {
      const rows = await select<Record<string, unknown>>(
        this.manager.queryRunner!,
        inOrder ? sql : sql + (syntax.forUpdate ?? ''),
        parameters,
      );
      if (key) {
        const locked = rows.map((row) => `'${row[`c${expressions.length - 1}`] as string}'`);
        this.limits.push(
          `CASE WHEN ${wanted} THEN 1 ELSE 0 END = 0` +
            (locked.length > 0 ? ` OR ${key} IN (${locked.join(', ')})` : ''),
        );
      }
      return rows.map((row) => ({
        stored: columns.map((_, index) => row[`c${index}`]),
        computed: new Map(
          computed.map((column, index) => [column, row[`c${columns.length + index}`]]),
        ),
      }));
    };
  }

  /** Also sets these columns, to values as the entity holds them, and reports them to `save`. */
  async run(also?: ReadonlyMap<ColumnMetadata, unknown>): Promise<UpdateResult> {
    if (this.limits.length > 0)
      this.builder.expressionMap.extraAppendedAndWhereCondition = allOf(...this.limits);
    if (!also) return this.original.call(this.builder);
    const builder = this.builder.clone() as Builder & { createUpdateExpression(): string };
    const { driver } = builder.connection;
    const assignments = [...also].map(([column, value], index) => {
      builder.setParameter(`idgen_${index}`, driver.preparePersistentValue(value, column));
      return `${builder.escape(column.databaseName)} = :idgen_${index}, `;
    });
    // A soft delete takes no values, so they go into the text, right after the table's name.
    const table = builder.expressionMap.mainAlias!.metadata.tableName;
    const render = builder.createUpdateExpression.bind(builder);
    builder.createUpdateExpression = (): string => {
      const sql = render();
      const start = sql.indexOf(' SET ', sql.indexOf(table) + table.length);
      if (start < 0) throw unexpectedSql(builder.expressionMap.mainAlias!.metadata, 'SET');
      const end = start + ' SET '.length;
      return sql.slice(0, end) + assignments.join('') + sql.slice(end);
    };
    const result = await this.original.call(builder);
    if (builder.expressionMap.whereEntities.length === 0 || result.affected === 0) return result;
    const generated = (result.generatedMaps[0] ??= {});
    // `save` hydrates the map, so it holds values from before the column's transformer.
    for (const [column, value] of also)
      column.setEntityValue(generated, transformed(column, value));
    return result;
  }
}

function allOf(...conditions: (string | false | undefined)[]): string {
  return conditions.flatMap((sql) => (sql ? `(${sql})` : [])).join(' AND ') || '1 = 1';
}

/** More SQL follows the caller's condition, and TypeORM would trim the line end that closes its comment. */
function endLineComment({ expressionMap: { wheres } }: Builder): void {
  const last = wheres.at(-1);
  if (typeof last?.condition === 'string' && /(--|#).*\s*$/.test(last.condition))
    wheres.splice(-1, 1, { ...last, condition: `${last.condition}\n/* */` });
}

/** The SELECT that locks an update's rows has its WITH clause too. */
function refuseWritingCte({ expressionMap: { commonTableExpressions, mainAlias } }: Builder): void {
  const writes = commonTableExpressions.some(({ queryBuilder: body }) =>
    typeof body === 'string'
      ? /^\s*(INSERT|UPDATE|DELETE|MERGE)\b/i.test(body)
      : body.expressionMap.queryType !== 'select',
  );
  if (writes)
    throw unsupportedWrite(
      mainAlias!.metadata.name,
      'the rows of this update are read first, so a common table expression that writes would run twice. Run it as a statement of its own.',
    );
}
