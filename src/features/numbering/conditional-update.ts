import type { EntityManager, EntityMetadata, ObjectLiteral, UpdateQueryBuilder } from 'typeorm';
import { isSqlDefault } from '../../columns/cells.js';
import { unsupportedWrite } from '../../common/errors.js';
import { dialectOf } from '../../dialects/index.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { qualify, select, tableOf } from '../../storage/sql/statements.js';
import type { UpdateStatement } from '../../typeorm/update-statement.js';
import { valuesCopierOf } from '../../writing/entity-values.js';
import type { ConditionalUpdate } from './slot.js';

type Builder = UpdateQueryBuilder<ObjectLiteral>;

export class UpdateByCondition implements ConditionalUpdate {
  private readonly kept: ColumnMetadata[] = [];
  private readonly limits: string[] = [];
  constructor(private readonly statement: UpdateStatement) {}
  private get builder(): Builder {
    return this.statement.builder;
  }
  private get manager(): EntityManager {
    return this.statement.manager;
  }
  private get directValues(): ObjectLiteral | undefined {
    return this.statement.directValues;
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
        this.builder.expressionMap.extraAppendedAndWhereCondition = allOf(...this.limits);
      }
      return rows.map((row) => ({
        stored: columns.map((_, index) => row[`c${index}`]),
        computed: new Map(
          computed.map((column, index) => [column, row[`c${columns.length + index}`]]),
        ),
      }));
    };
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
