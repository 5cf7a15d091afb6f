import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { isEntity } from '../../columns/cells.js';
import { getOrCreate, groupBy } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { followCascades, relatedTo, type RelationMetadata, rowOf } from '../../writing/cascades.js';
import { type Row, runsOf, tableMetadataOf, valueOf } from '../../writing/entity-values.js';
import type { Changes } from '../../writing/write-request.js';

/** A relation that is stored on the far side, or in a junction table. */
export interface Link {
  readonly relation: RelationMetadata;
  readonly from: ObjectLiteral;
  readonly to: unknown;
}

/** The objects of one `insertAll`: which are new, and how they refer to each other. */
export class Graph {
  /** The rows to insert. */
  rows: readonly Row[];
  /** The only table, when there are no relations to follow. */
  readonly onlyTable?: EntityMetadata;
  private roots: readonly Row[] = [];
  readonly manyToMany: Link[] = [];
  /** Existing rows that a new row lists as its children. */
  readonly storedChildren: Link[] = [];
  /** Existing rows that list a new row as their child, or share a junction row with one. */
  readonly storedParents: Row[] = [];
  /** For each foreign key, by its name: the parent that lists each child. */
  private readonly parents = new Map<string, Map<ObjectLiteral, ObjectLiteral>>();
  /** Maps each duplicate object to the first object with the same key. Both describe one new row. */
  private readonly twins = new Map<ObjectLiteral, ObjectLiteral>();
  /** The cascaded objects that get no row of their own: twins, and those whose row is stored. */
  private skipped = new Set<ObjectLiteral>();

  constructor(
    metadata: EntityMetadata,
    entities: readonly ObjectLiteral[],
    private readonly runner: QueryRunner,
  ) {
    this.rows = entities.map((entity) => rowOf(metadata, entity));
    if (
      [metadata, ...metadata.childEntityMetadatas].every(({ relations }) => relations.length === 0)
    )
      this.onlyTable = tableMetadataOf({ metadata });
  }

  async explore(syntax: Syntax): Promise<void> {
    if (this.onlyTable) return;
    this.roots = this.rows;
    const seen = new Set(this.roots.map(({ entity }) => entity));
    const reached = followCascades(this.roots, seen);
    const all = this.roots.concat(reached);
    const skipped = (this.skipped = await this.findKnown(syntax, reached));
    this.rows = skipped.size === 0 ? all : all.filter(({ entity }) => !skipped.has(entity));
    const isNew = (value: unknown): boolean =>
      skipped.has(value as ObjectLiteral)
        ? this.twins.has(value as ObjectLiteral)
        : seen.has(value as ObjectLiteral);
    for (const { metadata, run } of runsOf(all))
      for (const relation of metadata.relations)
        if (relation.persistenceEnabled) this.linkAll(relation, run, isNew);
  }

  /** The object that a foreign key points to, or its bare value. */
  targetOf(relation: RelationMetadata, entity: ObjectLiteral): unknown {
    const own: unknown = relation.getEntityValue(entity);
    return own === undefined ? this.parents.get(foreignKeyName(relation))?.get(entity) : own;
  }

  /** The relations that a new row gets only from the parents that list it. */
  changesOf({ metadata, entity }: Row): Changes | undefined {
    const links = metadata.relationsWithJoinColumns.flatMap((relation): Changes['links'] => {
      const parent =
        relation.getEntityValue(entity) === undefined && this.targetOf(relation, entity);
      if (!isEntity(parent)) return [];
      const isStored = this.skipped.has(parent) && !this.twins.has(parent);
      return [[relation, (isStored && relation.getRelationIdMap(parent)) || parent]];
    });
    return links.length > 0 ? { links } : undefined;
  }

  /** A column's value as the entity would hold it, following foreign keys. */
  valueOf(column: ColumnMetadata, entity: ObjectLiteral): unknown {
    // A foreign key to its own table leads from object to object, possibly in a cycle.
    let seen: Set<ObjectLiteral> | undefined;
    for (;;) {
      const { relationMetadata: relation, referencedColumn } = column;
      if (!relation || !referencedColumn) return valueOf(column, entity);
      const target = relation.persistenceEnabled ? this.targetOf(relation, entity) : undefined;
      if (!isEntity(target)) return column.isVirtual ? target : column.getEntityValue(entity);
      if (referencedColumn.relationMetadata) {
        const own: unknown =
          referencedColumn === column && !column.isVirtual ? valueOf(column, target) : undefined;
        if (own != null || (seen ??= new Set()).has(target)) return own ?? valueOf(column, entity);
        seen.add(target);
      }
      [column, entity] = [referencedColumn, target];
    }
  }

  canonical(entity: ObjectLiteral): ObjectLiteral {
    return (this.twins.size > 0 && this.twins.get(entity)) || entity;
  }

  keyOf(metadata: EntityMetadata, entity: ObjectLiteral): unknown[] {
    const { driver } = this.runner.connection;
    return metadata.primaryColumns.map((column): unknown =>
      driver.preparePersistentValue(this.valueOf(column, entity), column),
    );
  }

  private linkAll(
    relation: RelationMetadata,
    rows: readonly Row[],
    isNew: (value: unknown) => boolean,
  ): void {
    // Spares two lookups for each object of a graph that is all new.
    const allAreNew = this.skipped.size === 0;
    for (const { entity: from } of rows)
      for (const to of relatedTo(relation, from)) {
        const toIsNew = allAreNew && relation.isCascadeInsert ? isEntity(to) : isNew(to);
        this.link({ relation, from, to }, allAreNew || isNew(from), toIsNew);
      }
  }

  private link(link: Link, fromIsNew: boolean, toIsNew: boolean): void {
    const { relation, from, to } = link;
    if (!fromIsNew && !toIsNew) return;
    if (!toIsNew && isEntity(to) && !this.hasKey(relation, to)) {
      throw unsupportedWrite(
        `${relation.entityMetadata.name}.${relation.propertyPath}`,
        "it holds an object that has no key and is not being inserted. Save that first, or add cascade: ['insert'].",
      );
    }
    if (!fromIsNew && !relation.isWithJoinColumn)
      this.storedParents.push({ metadata: relation.entityMetadata, entity: from });
    if (!toIsNew && relation.isManyToMany && isEntity(to))
      this.storedParents.push({ metadata: relation.inverseEntityMetadata, entity: to });
    if (relation.isManyToMany) this.manyToMany.push(link);
    else if (relation.isWithJoinColumn || !isEntity(to)) return;
    else if (!toIsNew) this.storedChildren.push(link);
    else
      getOrCreate(this.parents, foreignKeyName(relation.inverseRelation!), () => new Map()).set(
        this.canonical(to),
        from,
      );
  }

  private hasKey(relation: RelationMetadata, entity: ObjectLiteral): boolean {
    const columns = relation.isWithJoinColumn
      ? relation.joinColumns.map(({ referencedColumn }) => referencedColumn!)
      : relation.inverseEntityMetadata.primaryColumns;
    return columns.every((column) => this.valueOf(column, entity) != null);
  }

  /** Finds the cascaded objects whose key is already stored, or already belongs to another new object. */
  private async findKnown(syntax: Syntax, reached: readonly Row[]): Promise<Set<ObjectLiteral>> {
    const hasWholeKey = ({ metadata, entity }: Row): boolean =>
      metadata.primaryColumns.every((column) => this.valueOf(column, entity) != null);
    const known = new Set<ObjectLiteral>();
    for (const [table, rows] of groupBy(reached.filter(hasWholeKey), tableMetadataOf)) {
      const keys = rows.map(({ entity }) => this.keyOf(table, entity));
      const stored = await lookUpRows(syntax, this.runner, table, {
        by: table.primaryColumns,
        keys,
        read: [],
      });
      const roots = this.roots.filter(
        (root) => tableMetadataOf(root) === table && hasWholeKey(root),
      );
      const firstByKey = new Map(
        roots.map(({ entity }) => [keyText(this.keyOf(table, entity)), entity]),
      );
      rows.forEach(({ entity }, index) => {
        const first =
          stored[index]!.length > 0
            ? undefined
            : getOrCreate(firstByKey, keyText(keys[index]!), () => entity);
        if (first !== entity) known.add(entity);
        if (first && first !== entity) this.twins.set(entity, first);
      });
    }
    return known;
  }
}

const foreignKeyNames = new WeakMap<RelationMetadata, string>();

/** The same name for each subclass's copy of a relation. Cached, since it is needed for every row. */
function foreignKeyName(relation: RelationMetadata): string {
  return getOrCreate(
    foreignKeyNames,
    relation,
    () => `${relation.entityMetadata.tablePath}.${relation.propertyPath}`,
  );
}
