import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { ColumnMetadata, Dialect, Syntax } from '../dialect.js';
import { execute, qualify, tableOf } from '../sql/statements.js';
import { type BulkWriter, type Send, sendOf, type WriteStyle } from './row-writer.js';

export interface ValuesStyle extends WriteStyle {
  readonly maxParameters: number;
  readonly maxBytes: number;
  /** The SQL for a cell without a value. */
  defaultOf(column: ColumnMetadata): string;
  adapt?(cell: unknown): unknown;
  wrap?(placeholder: string, column: ColumnMetadata): string;
}

/** Writes rows with `INSERT … VALUES (…), (…)`. */
export function valuesWriter(
  syntax: Syntax,
  runner: QueryRunner,
  table: EntityMetadata,
  columns: ColumnMetadata[],
  style: ValuesStyle,
): BulkWriter {
  const names = columns.map((column) => syntax.quote(column.databaseName)).join(', ');
  const head = `${style.verb ?? 'INSERT'} INTO ${qualify(syntax, tableOf(table))} (${names})${overriding(syntax, columns)} VALUES `;
  const defaults = columns.map((column) => style.defaultOf(column));
  const maxRows = Math.max(1, Math.floor(style.maxParameters / columns.length));

  function statement(cells: unknown[][], first: number): Send {
    const parameters: unknown[] = [];
    const end = Math.min(first + maxRows, cells[0]!.length);
    let sql = head;
    for (let row = first; row < end; row++) {
      sql += row === first ? '(' : ',(';
      for (let index = 0; index < columns.length; index++) {
        const cell = style.adapt ? style.adapt(cells[index]![row]) : cells[index]![row];
        if (index > 0) sql += ',';
        if (cell === undefined) sql += defaults[index]!;
        // TypeORM's way to give SQL as a value.
        else if (typeof cell === 'function') sql += (cell as () => string)();
        else {
          const placeholder = syntax.parameter(parameters.push(cell));
          sql += style.wrap?.(placeholder, columns[index]!) ?? placeholder;
        }
      }
      sql += ')';
    }
    return sendOf(end - first, () => execute(runner, sql + (style.ending ?? ''), parameters));
  }

  return {
    maxBytes: style.maxBytes,
    prepare: (cells) =>
      Array.from({ length: Math.ceil(cells[0]!.length / maxRows) }, (_, index) =>
        statement(cells, index * maxRows),
      ),
  };
}

/** For dialects that insert entities through TypeORM, so that only junction rows need a writer. */
export function junctionWriter(syntax: Syntax, maxParameters: number): Dialect['bulkWriter'] {
  const style = { maxParameters, maxBytes: 1024 * 1024, defaultOf: (): string => 'DEFAULT' };
  return (runner, table, columns) =>
    Promise.resolve(valuesWriter(syntax, runner, table, columns, style));
}

export function overriding(
  { overridingIdentity = '' }: Syntax,
  columns: readonly ColumnMetadata[],
): string {
  return columns.some((column) => column.isGenerated && column.generationStrategy !== 'uuid')
    ? overridingIdentity
    : '';
}

export function mappedDefaultOf(column: ColumnMetadata): string {
  return column.default == null
    ? 'NULL'
    : column.entityMetadata.connection.driver.normalizeDefault(column)!;
}
