import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { heldValueOf, isEntity } from '../columns/cells.js';
import { isSameValue } from '../columns/placeholder.js';
import type { Slot } from '../generators/extensions.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { valueAt } from './reads.js';

// Copies an object for a view, and sets on the copy what TypeORM will store.

export type Written = Pick<Slot, 'metadata' | 'entity' | 'loaded' | 'changes'>;
export type Relation = EntityMetadata['relations'][number];

/** Whether a new object says something else of these columns than its INSERT will store. */
export function differsFromRow(
  { metadata, entity }: Written,
  columns: readonly ColumnMetadata[],
): boolean {
  return columns.some((column) => isOverruled(metadata, column, entity));
}

/**
 * An INSERT takes the discriminator from the class. Where a foreign key has both a relation and a
 * property of its own, a related object wins over that property, which wins over null and a bare key.
 */
function isOverruled(
  metadata: EntityMetadata,
  column: ColumnMetadata,
  entity: ObjectLiteral,
): boolean {
  if (column.isDiscriminator)
    return !column.isVirtual && column.getEntityValue(entity) !== metadata.discriminatorValue;
  const related: unknown = hasOwnKey(column)
    ? column.relationMetadata!.getEntityValue(entity)
    : undefined;
  if (related === undefined) return false;
  const own = valueAt(entity, { path: column.propertyPath });
  return isEntity(related) ? column.getEntityValue(entity) !== own : (related ?? own) != null;
}

export function overrule(
  metadata: EntityMetadata,
  column: ColumnMetadata,
  view: ObjectLiteral,
): void {
  if (!isOverruled(metadata, column, view)) return;
  const { relationMetadata: relation } = column;
  if (!relation) setColumn(view, column, metadata.discriminatorValue);
  else if (isEntity(relation.getEntityValue(view)))
    setColumn(view, column, column.getEntityValue(view));
  else setRelation(view, relation, undefined);
}

function hasOwnKey({ relationMetadata: relation, propertyName }: ColumnMetadata): boolean {
  return !!relation && relation.propertyName !== propertyName;
}

/** What an update takes for a column, and for a foreign key also what its relation holds. */
export function newValueOf(
  column: ColumnMetadata,
  { entity, loaded, changes }: Written,
): [unknown, unknown?] {
  const { relationMetadata: relation, referencedColumn } = column;
  const value = heldValueOf(column, entity);
  if (!relation) return [value];
  const link = changes?.links.find(([{ propertyPath }]) => propertyPath === relation.propertyPath);
  if (link) return [referencedColumn!.getEntityValue(link[1] as ObjectLiteral), link[1]];
  const object: unknown = relation.getEntityValue(entity);
  // A relation that is null or a bare key counts unless the key's own property was changed too.
  // Beside such a property, TypeORM stores NULL for a bare key.
  const isBare = object === null || /^(string|number)$/.test(typeof object);
  const stays =
    value === undefined || (!!loaded && isSameValue(value, heldValueOf(column, loaded)));
  return [isBare && stays ? (hasOwnKey(column) ? null : object) : value, object];
}

/** An instance of the entity's class with the object's properties, whose embedded objects can be changed too. */
export function copyOf(
  { target, embeddeds }: EntityMetadata,
  entity: ObjectLiteral,
): ObjectLiteral {
  const copy = (
    type: unknown,
    from: unknown,
    inner: EntityMetadata['embeddeds'],
  ): ObjectLiteral => {
    const made = Object.create(
      typeof type === 'function' ? (type.prototype as object) : Object.prototype,
    ) as ObjectLiteral;
    Object.defineProperties(
      made,
      Object.fromEntries(
        Object.entries((from ?? {}) as object).map(([name, value]) => [
          name,
          { value: value as unknown, writable: true, enumerable: true, configurable: true },
        ]),
      ),
    );
    for (const embedded of inner.filter(({ isArray }) => !isArray))
      made[embedded.propertyName] = copy(
        embedded.type,
        made[embedded.propertyName],
        embedded.embeddeds,
      );
    return made;
  };
  return copy(target, entity, embeddeds);
}

export function setColumn(view: ObjectLiteral, column: ColumnMetadata, value: unknown): void {
  const { relationMetadata: relation, isVirtual, referencedColumn } = column;
  if (!relation || !isVirtual) return column.setEntityValue(view, value);
  const others = relation.getEntityValue(view) as object | undefined;
  setRelation(
    view,
    relation,
    value == null
      ? null
      : {
          ...(relation.joinColumns.length > 1 && others),
          ...referencedColumn!.createValueMap(value),
        },
  );
}

/** TypeORM's own setter would merge into the object that is there, which is the application's. */
export function setRelation(
  view: ObjectLiteral,
  { embeddedMetadata, propertyName, isLazy }: Relation,
  value: unknown,
): void {
  const owner = (embeddedMetadata?.parentPropertyNames ?? []).reduce(
    (outer, name) => outer[name] as ObjectLiteral,
    view,
  );
  owner[isLazy ? `__${propertyName}__` : propertyName] = value;
}
