import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { qualify, tableOf } from '../../storage/sql/statements.js';

/** A column that a function of the entity reads, and the relations that lead to it. */
export interface Read {
  readonly path: string;
  readonly column: ColumnMetadata;
  readonly relations: readonly EntityMetadata['relations'][number][];
}

export interface Trace {
  /** Absent where the function threw. */
  value?: unknown;
  readonly reads: Map<string, Read>;
  /** The function read a property that is not a plain column, so SQL cannot supply it. */
  isOpaque: boolean;
}

/**
 * Runs a user's function on a proxy of an entity, whose columns return what `valueOf` gives. That shows
 * which columns the function reads, and what it would return for a stored row.
 */
export function trace(
  metadata: EntityMetadata,
  use: (entity: never) => unknown,
  valueOf: (read: Read) => unknown,
): Trace {
  const found: Trace = { reads: new Map(), isOpaque: false };
  const standIn = (
    owner: EntityMetadata,
    type: unknown,
    relations: Read['relations'],
    prefix: string,
  ): object =>
    new Proxy(
      typeof type === 'function' ? (Object.create(type.prototype as object) as object) : {},
      {
        get(target, key, proxy): unknown {
          // TypeORM keeps a lazy relation's value in `__name__`.
          const path = prefix + String(key).replace(/^__(.+)__$/, '$1');
          const relation = owner.findRelationWithPropertyPath(path);
          const other = relation?.isWithJoinColumn && relation.inverseEntityMetadata;
          if (other) return standIn(other, other.target, [...relations, relation], '');
          const embedded = owner.findEmbeddedWithPropertyPath(path);
          if (embedded) return standIn(owner, embedded.type, relations, `${path}.`);
          const column = owner.columns.find(({ propertyPath }) => propertyPath === path);
          if (!column || column.isVirtualProperty || /json/.test(String(column.type))) {
            found.isOpaque ||= !(key in target) && typeof key === 'string';
            return Reflect.get(target, key, proxy);
          }
          const read = {
            path: [...relations.map(({ propertyPath }) => propertyPath), path].join('.'),
            column,
            relations,
          };
          found.reads.set(read.path, read);
          return valueOf(read);
        },
      },
    );
  try {
    found.value = use(standIn(metadata, metadata.target, [], '') as never);
  } catch {
    // The function may have failed on a column that is not loaded yet. `reads` now lists that column.
  }
  return found;
}

export function valueAt(entity: object, { path }: Pick<Read, 'path'>): unknown {
  if (!path.includes('.')) return (entity as ObjectLiteral | undefined)?.[path];
  return path
    .split('.')
    .reduce<unknown>((value, key) => (value as ObjectLiteral | undefined)?.[key], entity);
}

export interface JoinedSource {
  readonly from: string;
  /** The SQL of each read. */
  readonly columns: string[];
  readonly conditions: string[];
}

/** The rows of one entity, as `t0`, joined to the tables that `reads` lead to. */
export function joinedSource(
  syntax: Syntax,
  place: (name: ObjectName) => ObjectName,
  metadata: EntityMetadata,
  reads: readonly Read[],
  newest?: number,
): JoinedSource {
  const table = place(tableOf(metadata));
  const at = (alias: string, column: ColumnMetadata): string =>
    `${alias}.${syntax.quote(column.databaseName)}`;
  const byKey = metadata.primaryColumns
    .map(({ databaseName }) => `${syntax.quote(databaseName)} DESC`)
    .join(', ');
  let from = `${newest ? `(SELECT * FROM ${qualify(syntax, table)} ORDER BY ${byKey}${syntax.firstRows(newest)})` : qualify(syntax, table)} t0`;
  let joins = 0;
  const columns = reads.map(({ relations, column }) => {
    let alias = 't0';
    for (const { joinColumns, inverseEntityMetadata } of relations) {
      const next = `t${++joins}`;
      const on = joinColumns.map((key) => `${at(alias, key)} = ${at(next, key.referencedColumn!)}`);
      from += ` LEFT JOIN ${qualify(syntax, place(tableOf(inverseEntityMetadata)))} ${next} ON ${on.join(' AND ')}`;
      alias = next;
    }
    return at(alias, column);
  });
  const { discriminatorColumn: kind, discriminatorValue } = metadata;
  return {
    from,
    columns,
    conditions: kind ? [`${at('t0', kind)} = ${syntax.literal(String(discriminatorValue))}`] : [],
  };
}
