import type { ObjectLiteral } from 'typeorm';
import { unsupportedWrite } from '../common/errors.js';
import { dialectOf } from '../dialects/index.js';
import type { EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { qualify, tableOf } from '../storage/sql/statements.js';
import { holdsNothing } from '../writing/entity-values.js';
import type { InsertStatement } from './insert-statement.js';

const SOURCE = '"mergeIntoSource"';
const INSERTED = /(?<= WHEN NOT MATCHED THEN INSERT\(.*\) VALUES \()(?:"(?:[^"]|"")*"|[^")])*/;
const CONDITION = / ON \((?:(?! ON \().)*\)(?= WHEN NOT MATCHED THEN INSERT)/;

/**
 * TypeORM's MERGE inserts DEFAULT for every generated column, even if the row has a value. This edits the
 * MERGE to store the keys of `rows`. `areNew` means that the caller supplied none of the keys.
 */
export function mergeKeys(
  { columns: ours, identity, metadata }: EntityPlan,
  statement: InsertStatement,
  rows: ObjectLiteral[],
  areNew: boolean,
): void {
  const syntax = dialectOf(metadata.connection)?.syntax;
  if (!syntax) return;
  const given: ColumnMetadata[] = [];
  for (const { column, label } of identity ? [...ours, identity] : ours) {
    if (!column.isGenerated) continue;
    const count = rows.filter((row) => !holdsNothing(column, row)).length;
    if (count === rows.length) given.push(column);
    else if (count > 0)
      throw unsupportedWrite(
        label,
        'one MERGE cannot store the ids of some rows and generate those of others. Send the two kinds in separate calls.',
      );
  }
  if (given.length === 0) return;
  for (const column of given) statement.include(column);
  const { columns } = statement;
  const values = columns.map((column) =>
    given.includes(column) || !isLeftToDatabase(column)
      ? `${SOURCE}.${statement.builder.escape(column.databaseName)}`
      : 'DEFAULT',
  );
  statement.replace(INSERTED, () => values.join(', '));

  const counted = given.find(({ generationStrategy }) => generationStrategy === 'increment');
  if (!counted || !syntax.withIdentityInsert) return;
  const others = columns.filter((column) => column !== counted);
  if (areNew && statement.options.onIgnore && others.length > 0) {
    // Take the ON condition from a MERGE without the key column, so that rows match by their unique
    // columns, as they do in plain TypeORM.
    const plain = statement.copy();
    plain.options.insertColumns = others.map(({ propertyPath }) => propertyPath);
    const condition = CONDITION.exec(plain.builder.values([{}]).getQuery())?.[0];
    statement.replace(CONDITION, (found) => condition ?? found);
  }
  const table = qualify(syntax, tableOf(metadata));
  statement.replace(/^[^]*;$/, (merge) => syntax.withIdentityInsert!(table, merge));
}

function isLeftToDatabase({
  isGenerated,
  generationStrategy,
  entityMetadata,
}: ColumnMetadata): boolean {
  return (
    isGenerated &&
    (generationStrategy !== 'uuid' || entityMetadata.connection.driver.isUUIDGenerationSupported())
  );
}
