import type { QueryRunner } from 'typeorm';
import { qualify } from '../../storage/sql/statements.js';
import type { SeriesPlan } from './series-plan.js';
import type { StoredNumbers } from './stored-numbers.js';

/** The library prevents duplicates only in its own writes. A unique index guards against every writer. */
export async function warnOfMissingIndex(
  runner: QueryRunner,
  { rules, resources: { dialect, logger } }: SeriesPlan,
  { label, metadata, column, stored, scope }: StoredNumbers,
): Promise<void> {
  // Subclasses share their base class's column.
  const isInherited = !!metadata.parentEntityMetadata && column.target !== metadata.target;
  if (!dialect?.uniqueKeys || isInherited) return;
  const columns = [...new Set([...scope.ownColumns, column])];
  const names = columns.map(({ databaseName }) => databaseName);
  const isAmong = (name: string, some: readonly string[]): boolean =>
    some.some((other) => other.toLowerCase() === name.toLowerCase());
  // A `scope` function may read unknown columns, so any unique key with the number column is accepted.
  const guards = (key: string[]): boolean =>
    isAmong(stored.name, key) &&
    (typeof rules.options.scope === 'function' ||
      key.every(
        (name) => isAmong(name, names) || name === metadata.discriminatorColumn?.databaseName,
      ));
  if ((await dialect.uniqueKeys(runner, stored.table)).some(guards)) return;
  // A later migration may make the table.
  if (!(await dialect.inspectColumn(runner, stored))) return;
  const { syntax } = dialect;
  const properties = new Set(
    columns.map(({ isVirtual, relationMetadata, propertyPath }) =>
      isVirtual && relationMetadata ? relationMetadata.propertyPath : propertyPath,
    ),
  );
  const index = syntax.quote(`${`${stored.table.name}_${stored.name}`.slice(0, 55)}_key`);
  logger.warn(
    `${label}: no unique index guards its numbers against other writers. Add @Unique([${[...properties].map((name) => `'${name}'`).join(', ')}]) to the entity${rules.options.when ? ', with NULL as the number of a draft' : ''}, or run:\n` +
      `CREATE UNIQUE INDEX ${index} ON ${qualify(syntax, stored.table)} (${names.map(syntax.quote).join(', ')});`,
  );
}
