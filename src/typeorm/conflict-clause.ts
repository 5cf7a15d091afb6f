import { preparerOf } from '../columns/cells.js';
import { escapeRegExp } from '../common/text.js';
import { dialectOf } from '../dialects/index.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { InsertStatement } from './insert-statement.js';

export interface ConflictClause {
  /** The columns that an existing row takes from the new one. Absent for `orIgnore`. */
  readonly overwrite?: readonly string[];
  /** Columns that are set beside `overwrite`, but whose change alone does not cause an update. */
  readonly alsoOverwrite: readonly string[];
  /** The columns that an update sets to another value than the insert would, with that value. */
  readonly onlyOnUpdate?: ReadonlyMap<ColumnMetadata, unknown>;
  /** An assignment that comes before all others. */
  readonly guard?: string;
  readonly returned: readonly ColumnMetadata[];
}

/** Copies the statement with this conflict clause. `updateEntity` is off: we match results to objects. */
export function withConflictClause(
  given: InsertStatement,
  { overwrite, alsoOverwrite, onlyOnUpdate, guard, returned }: ConflictClause,
): InsertStatement {
  const statement = given.copy();
  const { builder, options, metadata } = statement;
  const dialect = dialectOf(metadata.connection);
  options.updateEntity = false;
  // SQL Server's OUTPUT needs a table that TypeORM declares only when it reads the result itself.
  options.extraReturningColumns = dialect?.insertsThroughTypeOrm ? [] : returned.slice();
  if (guard) statement.replace(' ON DUPLICATE KEY UPDATE ', (clause) => `${clause}${guard}, `);
  if (!overwrite || given.onConflict!.isVerbatim) return statement;

  const onUpdate = (options.onUpdate = Object.assign({}, options.onUpdate, {
    overwrite: overwrite.slice(),
    overwriteCondition: options.onUpdate.overwriteCondition?.slice(),
  }));
  if (onUpdate.skipUpdateIfNoValuesChanged) {
    // Rendering turns "only if changed" into a condition on the columns listed so far.
    builder.values([{}]).getQuery();
    if (onUpdate.overwriteCondition) onUpdate.skipUpdateIfNoValuesChanged = false;
    else if (builder.getQuery().includes(' IS DISTINCT FROM '))
      ignoreChangesOf(statement, alsoOverwrite);
  }
  onUpdate.overwrite.push(...alsoOverwrite);
  // TypeORM can only copy the inserted value into an existing row.
  let count = 0;
  onlyOnUpdate?.forEach((value, column) => {
    const parameter = `idgen_${count++}`;
    const name = builder.escape(column.databaseName);
    const quoted = escapeRegExp(name);
    builder.setParameter(parameter, preparerOf(column)(value));
    statement.replace(
      new RegExp(
        `${quoted} = (EXCLUDED\\.${quoted}|VALUES\\(${quoted}\\)|"mergeIntoSource"\\.${quoted})`,
      ),
      () => `${name} = :${parameter}`,
    );
  });
  return statement;
}

/** Drops these columns from "only if changed", which early TypeORM 0.3 writes straight into the SQL. */
function ignoreChangesOf(statement: InsertStatement, names: readonly string[]): void {
  const table = '(?:"(?:[^"]|"")*"\\.)+';
  for (const name of names.map((column) => escapeRegExp(statement.builder.escape(column))))
    statement.replace(
      new RegExp(` OR ${table}${name} IS DISTINCT FROM EXCLUDED\\.${name}`),
      () => '',
    );
}
