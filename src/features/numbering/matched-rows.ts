import type { EntityMetadata, ObjectLiteral, QueryRunner, UpdateQueryBuilder } from 'typeorm';
import { unsupportedWrite } from '../../common/errors.js';
import { escapeRegExp } from '../../common/text.js';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { columnSql, compareKeys, lookUpRows } from '../../storage/rows/row-access.js';
import { qualify, select, tableOf } from '../../storage/sql/statements.js';
import type { UpdateStatement } from '../../typeorm/update-statement.js';
import { tableMetadataOf } from '../../writing/entity-values.js';
import { type Cells, cellsOf } from './row-views.js';

type Builder = UpdateQueryBuilder<ObjectLiteral>;

/** Marks the caller's condition while TypeORM substitutes names and parameters. Our own SQL is added afterwards. */
const MARK = 'idgen_condition';

/** Reads the rows that an UPDATE's condition matches. */
export class MatchedRows {
  private readonly table: EntityMetadata;
  /** The SQL in three parts: any comment and WITH clause, the condition, and any ORDER BY and LIMIT. */
  private readonly parts: [string, string, string];
  private readonly parameters: unknown[];

  /** A mistake in the caller's builder throws TypeORM's own error here. */
  constructor(
    private readonly statement: UpdateStatement,
    private readonly runner: QueryRunner,
    private readonly syntax: Syntax,
  ) {
    this.table = tableMetadataOf(statement.plan);
    endLineComment(statement.builder);
    refuseWritingCte(statement.builder);
    const builder = statement.builder.clone() as Builder & { createUpdateExpression(): string };
    const where = (
      builder as unknown as { createWhereExpression(): string }
    ).createWhereExpression();
    builder.createUpdateExpression = (): string =>
      `${MARK} ${where.replace(/^ WHERE /, '') || '1 = 1'} ${MARK}`;
    const [sql, parameters] = builder.getQueryAndParameters();
    this.parts = sql.split(MARK) as [string, string, string];
    this.parameters = parameters;
  }

  /** Whether the condition names one key and nothing else. */
  get isOneKey(): boolean {
    const [key, other] = this.table.primaryColumns;
    const name = escapeRegExp(this.syntax.quote(key!.databaseName));
    const oneKey = new RegExp(`^[ (]*${name} (= |IN \\()[$?:@]?\\w*[ )]*$`);
    return !other && oneKey.test(this.parts[1]);
  }

  /** Locks the rows, and reads these columns. */
  async read(columns: readonly ColumnMetadata[]): Promise<Cells[]> {
    const rows = await this.lock(columns.map((column) => columnSql(this.syntax, column)));
    return rows.map((values) => cellsOf(columns, values));
  }

  /**
   * Locks the rows, and returns the keys of those that meet `filter`, in ascending order. Restricts the
   * UPDATE to skip rows that meet `filter` but are not locked, which another transaction may add
   * meanwhile.
   */
  async lockKeys(filter: string = '1 = 1'): Promise<unknown[][]> {
    const { syntax, table } = this;
    const hex = syntax.keyAsHex?.(
      table.primaryColumns.map(({ databaseName }) => syntax.quote(databaseName)),
    );
    // Read a time key as text, since a `Date` would lose its microseconds.
    const keyParts = table.primaryColumns.map((column) =>
      hex && /time/.test(table.connection.driver.normalizeType(column))
        ? syntax.asText(syntax.quote(column.databaseName))
        : syntax.quote(column.databaseName),
    );
    // No index can serve a CASE, so the server scans and locks rows in the same order as for the UPDATE.
    const isWanted = `CASE WHEN ${filter} THEN 1 ELSE 0 END`;
    const keys = await this.lock(hex ? [...keyParts, hex] : keyParts, `${isWanted} = 1`);
    if (hex) {
      const locked = keys.map((key) => key.pop() as string).join("', '");
      this.statement.restrict(`${isWanted} = 0 OR ${hex} IN ('${locked}')`);
    }
    return keys.sort(compareKeys);
  }

  /** Reads rows that are locked already. A locking read sees them as they are now, whatever the snapshot. */
  async readByKeys(
    keys: readonly unknown[][],
    read: readonly ColumnMetadata[],
  ): Promise<(Cells | undefined)[]> {
    const { syntax, runner, table } = this;
    const ending = syntax.forShare && syntax.forUpdate;
    const found = await lookUpRows(syntax, runner, table, {
      by: table.primaryColumns,
      keys,
      read,
      ending,
    });
    return found.map(([values]) => values && cellsOf(read, values));
  }

  private async lock(
    expressions: readonly string[],
    filter: string = '1 = 1',
  ): Promise<unknown[][]> {
    const { syntax, table } = this;
    const [head, condition, tail] = this.parts;
    const list = expressions.map((sql, index) => `${sql} AS c${index}`).join(', ');
    const from = `${qualify(syntax, tableOf(table))} WHERE (${condition})`;
    const keys = table.primaryColumns.map(({ databaseName }) => syntax.quote(databaseName));
    // Lock the rows that fail `filter` too. If the UPDATE locked them later, it could deadlock with a
    // `save` that writes both kinds of row.
    const sql =
      syntax.lockInOrder?.(list, from, keys, filter) ??
      `SELECT ${list} FROM ${from} AND ${filter}${tail}${syntax.forUpdate ?? ''}`;
    const rows = await select<Record<string, unknown>>(this.runner, head + sql, this.parameters);
    return rows.map((row) => expressions.map((_, index) => row[`c${index}`]));
  }
}

/**
 * Ends a line comment in the caller's condition. TypeORM would trim the newline, and the SQL that we
 * append would become part of the comment.
 */
function endLineComment({ expressionMap: { wheres } }: Builder): void {
  const last = wheres.at(-1);
  if (typeof last?.condition === 'string' && /(--|#).*\s*$/.test(last.condition))
    wheres.splice(-1, 1, { ...last, condition: `${last.condition}\n/* */` });
}

/** The locking SELECT repeats the UPDATE's WITH clause, so a CTE that writes would run twice. */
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
