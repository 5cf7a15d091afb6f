import { InstanceChecker } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { SubjectChangedColumnsComputer } from 'typeorm/persistence/SubjectChangedColumnsComputer.js';
import { isEntity } from '../columns/cells.js';
import { isWatched } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { linkedRow } from '../writing/cascades.js';
import { type Row, tableMetadataOf } from '../writing/entity-values.js';
import type { Changes, WriteRequest } from '../writing/write-request.js';
import { overlay } from './wrappers.js';
import type { PathOf } from './write-path.js';

// Describes TypeORM's subjects, one for each row of a `save`, in the terms of a Write.

/** What TypeORM has worked out for one `save`, or one chunk of it. */
export interface Chunk {
  readonly insertSubjects: Subject[];
  readonly updateSubjects: Subject[];
  readonly removeSubjects: Subject[];
  readonly softRemoveSubjects: Subject[];
  readonly recoverSubjects: Subject[];
}

/** `instanceof` would miss the subjects of another copy of TypeORM. */
export function isSubject(value: unknown): value is Subject {
  return InstanceChecker.isSubject(value);
}

/** Uses plain loops, since this runs in every `save` and each `flatMap` costs microseconds. */
export function subjectsIn(
  chunks: readonly Chunk[],
  isWanted: (subject: Subject) => boolean,
): Subject[] {
  const found: Subject[] = [];
  for (const { insertSubjects, updateSubjects, removeSubjects, softRemoveSubjects } of chunks)
    for (const subjects of [insertSubjects, updateSubjects, removeSubjects, softRemoveSubjects])
      for (const subject of subjects) if (isWanted(subject)) found.push(subject);
  return found;
}

export function isInWatchedTable(subject: Subject, pathOf: PathOf): boolean {
  const path = pathOf(subject.metadata);
  // `remove` and `softRemove` run through the same executor, with objects, and need no value.
  if (!path || (subject.entity && (subject.mustBeRemoved || subject.canBeSoftRemoved)))
    return false;
  return isWatched((pathOf(tableMetadataOf(subject)) ?? path).plan);
}

export function rowsOf(
  { insertSubjects, updateSubjects }: Chunk,
  pathOf: PathOf,
): Required<WriteRequest>['later'] {
  const hasObject = (subject: Subject): subject is Subject & Row => !!subject.entity;
  return {
    inserts: insertSubjects.filter(hasObject),
    updates: updateSubjects.filter(hasObject).map((row) => asStored(row, pathOf)),
  };
}

/** The other chunks' rows, and the stored rows that any chunk links, unlinks or deletes as orphans. */
export function laterRowsOf(chunks: readonly Chunk[], pathOf: PathOf): WriteRequest['later'] {
  const links = subjectsIn(
    chunks,
    (subject) => !subject.entity && !!subject.identifier && isInWatchedTable(subject, pathOf),
  ).map(({ metadata, identifier, changeMaps: [link] }): Row =>
    link?.relation
      ? linkedRow(link.relation, identifier!, parentIn(link))
      : { metadata, entity: identifier! },
  );
  if (chunks.length === 1 && links.length === 0) return undefined;
  const others = chunks.slice(1).map((chunk) => rowsOf(chunk, pathOf));
  return {
    inserts: others.flatMap(({ inserts }) => inserts),
    updates: others.flatMap(({ updates }) => updates).concat(links),
  };
}

/**
 * The stored parents of the saved rows. TypeORM keeps a parent that lists a child, and the two sides of a
 * junction row, only in its change maps.
 */
export function parentsOf(chunks: readonly Chunk[]): Row[] {
  return subjectsIn(chunks, () => true).flatMap(({ metadata, changeMaps }) =>
    changeMaps.flatMap(({ column, value }): Row[] => {
      if (isSubject(value)) return value.mustBeInserted || !value.entity ? [] : [value as Row];
      return metadata.isJunction && isEntity(value)
        ? [{ metadata: column!.referencedColumn!.entityMetadata, entity: value }]
        : [];
    }),
  );
}

export function changesOf(row: Row): Changes | undefined {
  if (!isSubject(row)) return undefined;
  const isNew = !row.databaseEntity;
  const changeMaps = isNew ? row.changeMaps : currentChangeMaps(row);
  const links = changeMaps.flatMap(({ relation, value }): Changes['links'] =>
    relation && isSubject(value) && (!isNew || relation.getEntityValue(row.entity) === undefined)
      ? [[relation, parentIn({ relation, value })]]
      : [],
  );
  if (isNew) return links.length > 0 ? { links } : undefined;
  const columns = changeMaps.flatMap(({ column, relation }) => relation?.joinColumns ?? column!);
  return { links, columns: new Set(columns.map(({ databaseName }) => databaseName)) };
}

/**
 * Whether the column's current value was not on the object when `save` began. TypeORM built its change maps
 * then, which may be long before this write runs.
 */
export function cameWithout(row: Row, column: ColumnMetadata): boolean {
  return (
    isSubject(row) &&
    !row.changeMaps.some(
      (change) =>
        change.column?.databaseName === column.databaseName &&
        change.value === column.getEntityValue(row.entity),
    )
  );
}

/**
 * Diffs the object again, since listeners may have changed it. Works on a copy of the subject, so that
 * TypeORM's events do not report a change an extra time.
 */
function currentChangeMaps(subject: Subject): Subject['changeMaps'] {
  const copy = Object.assign(Object.create(subject) as Subject, {
    changeMaps: subject.changeMaps.map((change) => ({ ...change })),
    diffColumns: [],
    diffRelations: [],
  });
  new SubjectChangedColumnsComputer().compute([copy]);
  return copy.changeMaps;
}

/** The parent of a change: its key if it is stored, since its object may be partial, else its object. */
function parentIn({ relation, value }: Subject['changeMaps'][number]): unknown {
  if (!isSubject(value)) return value;
  return (!value.mustBeInserted && relation!.getRelationIdMap(value.entity!)) || value.entity;
}

/** Uses the stored row's metadata: a plain object saved through a base entity may be a subclass's row. */
function asStored(row: Row, pathOf: PathOf): Row {
  const { metadata, databaseEntity } = row;
  if (!databaseEntity || metadata.childEntityMetadatas.length === 0) return row;
  const stored = metadata.findInheritanceMetadata(databaseEntity);
  return pathOf(stored) ? overlay(row, { metadata: stored }) : row;
}
