import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isEntity } from '../columns/cells.js';
import type { Row } from './entity-values.js';

export type RelationMetadata = EntityMetadata['relations'][number];

// A class, since V8 may allocate an object literal's instances in the old heap, where they keep entities alive.
class EntityRow implements Row {
  constructor(
    readonly metadata: EntityMetadata,
    readonly entity: ObjectLiteral,
  ) {}
}

export function rowOf(metadata: EntityMetadata, entity: ObjectLiteral): Row {
  return new EntityRow(metadata.findInheritanceMetadata(entity), entity);
}

/** Whether the database refuses this foreign key while the row that it refers to is missing. */
export function isCheckedAtOnce(relation: RelationMetadata): boolean {
  return relation.createForeignKeyConstraints && relation.deferrable !== 'INITIALLY DEFERRED';
}

/** The objects, or bare keys, that a relation holds. Never loads a lazy one. */
export function relatedTo(relation: RelationMetadata, entity: ObjectLiteral): unknown[] {
  const value: unknown = relation.getEntityValue(entity);
  return Array.isArray(value) ? value : value == null ? [] : [value];
}

/**
 * The objects that insert cascades reach from `roots`, each once, in the order of `save`. Adds them
 * to `known`, which must hold the roots.
 */
export function followCascades(roots: readonly Row[], known?: Set<ObjectLiteral>): Row[] {
  const cascading = roots.filter(({ metadata }) =>
    metadata.relations.some((relation) => relation.isCascadeInsert),
  );
  if (cascading.length === 0) return [];
  const seen = known ?? new Set(roots.map(({ entity }) => entity));
  const reached: Row[] = [];
  // A stack of our own, since a chain of objects can be deeper than the call stack.
  const stack: Row[] = [];
  const visit = ({ metadata, entity }: Row): void => {
    for (let index = metadata.relations.length - 1; index >= 0; index--) {
      const relation = metadata.relations[index]!;
      if (!relation.isCascadeInsert) continue;
      const related = relatedTo(relation, entity);
      for (let position = related.length - 1; position >= 0; position--) {
        const other = related[position];
        if (isEntity(other) && !seen.has(other))
          stack.push(rowOf(relation.inverseEntityMetadata, other));
      }
    }
  };
  for (const root of cascading) {
    visit(root);
    for (let row = stack.pop(); row; row = stack.pop()) {
      if (seen.has(row.entity)) continue;
      seen.add(row.entity);
      reached.push(row);
      visit(row);
    }
  }
  return reached;
}

/** A `Row` for the stored row with this key, whose `relation` the write sets to `parent`. */
export function linkedRow(relation: RelationMetadata, key: ObjectLiteral, parent: unknown): Row {
  return {
    metadata: relation.entityMetadata,
    entity: { ...(relation.createValueMap(parent) as ObjectLiteral), ...key },
  };
}
