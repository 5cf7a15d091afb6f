import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { columnSql } from '../../storage/rows/row-access.js';
import { pagesOf } from '../../storage/sql/statements.js';
import type { GaplessRules } from './gapless-rules.js';
import { joinedSource } from './reads.js';
import { attempt, cellsOf, RowViews } from './row-views.js';
import type { Group } from './search.js';
import type { StoredNumbers } from './stored-numbers.js';

/** The rows that should have a number and have none. `when` runs in JavaScript, so every draft is read. */
export async function* unnumberedRows(
  syntax: Syntax,
  runner: QueryRunner,
  rules: GaplessRules,
  numbers: StoredNumbers,
): AsyncGenerator<ObjectLiteral> {
  const { metadata, stored, scope } = numbers;
  const nameOf = ({ databaseName }: ColumnMetadata): string => syntax.quote(databaseName);
  const { columns } = numbers.dependencies;
  const list = columns.map((column, index) => `${columnSql(syntax, column)} AS c${index}`);
  const { from, conditions } = joinedSource(syntax, () => stored.table, metadata, []);
  const where = [`(${numbers.blanks.sql(syntax)})`, ...conditions].join(' AND ');
  const sql = `SELECT ${list.join(', ')} FROM ${from} WHERE ${where} ORDER BY ${metadata.primaryColumns.map(nameOf).join(', ')}`;
  for await (const rows of pagesOf<Group>(syntax, runner, sql)) {
    const views = new RowViews(syntax, runner, (table) => scope.locate(runner, table));
    for (const row of rows) {
      const view = views.stored(
        metadata,
        cellsOf(
          columns,
          columns.map((_, index) => row[`c${index}`]),
        ),
      );
      if (await attempt(() => rules.isDue(view, metadata))) yield view;
    }
  }
}
