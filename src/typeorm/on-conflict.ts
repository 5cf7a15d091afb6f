import type { InsertQueryBuilder, ObjectLiteral } from 'typeorm';
import { unquote } from '../generators/counter/object-names.js';

/** What an INSERT does when it conflicts with an existing row. */
export interface OnConflict {
  /** The columns that an upsert sets, by their names in the database. Absent for `orIgnore`. */
  readonly overwrite?: readonly string[];
  /** Column names, or the name of a constraint. */
  readonly target?: string | readonly string[];
  readonly predicate?: string;
  /** The upsert has a condition, and so may leave an existing row unchanged. */
  readonly isConditional?: boolean;
  /** The caller wrote the assignments, as TypeORM 0.3 allows, so we do not change the SET list. */
  readonly isVerbatim?: boolean;
}

const NAME = '"(?:[^"]|"")+"|[\\w$]+';
const CLAUSE = new RegExp(
  `^\\s*(?:ON\\s+CONSTRAINT\\s+(${NAME})|\\((.*?)\\))?.*?\\bDO\\s+(?:NOTHING|UPDATE\\s+SET(.*))`,
  'is',
);

export function onConflictOf({
  expressionMap,
  connection,
}: InsertQueryBuilder<ObjectLiteral>): OnConflict | undefined {
  const { onIgnore, onUpdate } = expressionMap;
  if (onIgnore) return {};
  const { onConflict: text } = expressionMap as { onConflict?: string };
  if (text && connection.driver.supportedUpsertTypes.includes('on-conflict-do-update'))
    return parsed(text);
  const { columns } = (onUpdate ?? {}) as { columns?: string[] };
  return (
    onUpdate && {
      overwrite: onUpdate.overwrite ?? columns ?? [],
      target: onUpdate.conflict,
      predicate: onUpdate.indexPredicate,
      isConditional: !!(onUpdate.skipUpdateIfNoValuesChanged || onUpdate.overwriteCondition),
      isVerbatim: !onUpdate.overwrite && !!columns,
    }
  );
}

/** Parses the raw SQL that was passed to TypeORM 0.3's `onConflict`. */
function parsed(text: string): OnConflict {
  const [, constraint, columns, assignments] = CLAUSE.exec(text) ?? [];
  const target = constraint
    ? unquote(constraint)
    : columns?.split(',').map((name) => unquote(name.trim()));
  if (assignments === undefined) return { target };
  const assigned = assignments.matchAll(new RegExp(`(?:^|,)\\s*(${NAME})\\s*=`, 'g'));
  return {
    target,
    overwrite: Array.from(assigned, ([, name]) => unquote(name!)),
    isConditional: /\bWHERE\b/i.test(assignments),
    isVerbatim: true,
  };
}
