import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { groupBy } from '../../common/collections.js';
import type { RelationMetadata } from '../../writing/cascades.js';
import { type Row, tableMetadataOf } from '../../writing/entity-values.js';
import type { Graph } from './graph.js';

export function targetTableOf(relation: RelationMetadata): EntityMetadata {
  return tableMetadataOf({ metadata: relation.inverseEntityMetadata });
}

/** Orders tables and their rows so that referenced rows come first, wherever that is possible. */
export function writeOrder(graph: Graph): Map<EntityMetadata, readonly Row[]> {
  if (graph.onlyTable) return new Map([[graph.onlyTable, graph.rows]]);
  const remaining = groupBy(graph.rows, tableMetadataOf);
  const ordered = new Map<EntityMetadata, readonly Row[]>();
  const blockers = (table: EntityMetadata): RelationMetadata[] =>
    table.relationsWithJoinColumns.filter(
      (relation) => targetTableOf(relation) !== table && remaining.has(targetTableOf(relation)),
    );
  while (remaining.size > 0) {
    const tables = [...remaining.keys()];
    const next =
      tables.find((table) => blockers(table).length === 0) ??
      tables.find((table) =>
        blockers(table).every((relation) =>
          relation.joinColumns.every((column) => column.isNullable),
        ),
      ) ??
      tables[0]!;
    ordered.set(next, parentsFirst(graph, next, remaining.get(next)!));
    remaining.delete(next);
  }
  return ordered;
}

function parentsFirst(graph: Graph, table: EntityMetadata, rows: readonly Row[]): readonly Row[] {
  const selfReferences = table.relationsWithJoinColumns.filter(
    (relation) => targetTableOf(relation) === table,
  );
  if (selfReferences.length === 0) return rows;
  const unvisited = new Map(rows.map((row) => [row.entity, row]));
  const sorted: Row[] = [];
  for (const row of rows) {
    const path = unvisited.delete(row.entity) ? [row] : [];
    while (path.length > 0) {
      const { entity } = path.at(-1)!;
      const parent = selfReferences
        .map((relation) =>
          unvisited.get(graph.canonical(graph.targetOf(relation, entity) as ObjectLiteral)),
        )
        .find(Boolean);
      if (!parent) sorted.push(path.pop()!);
      else if (unvisited.delete(parent.entity)) path.push(parent);
    }
  }
  return sorted;
}
