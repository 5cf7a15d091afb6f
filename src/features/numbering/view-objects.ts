import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { heldValueOf, holderOf, isEntity } from '../../columns/cells.js';
import { isSameValue } from '../../columns/placeholder.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { RelationMetadata } from '../../writing/cascades.js';
import type { Row } from '../../writing/entity-values.js';
import type { Changes } from '../../writing/write-request.js';
import type { GaplessRules } from './gapless-rules.js';
import type { Reader } from './named-properties.js';
import { type Read, trace, valueAt } from './reads.js';
import type { StoredScope } from './stored-scope.js';

// Copies an object for a view, and sets on the copy what TypeORM will store.

/** An object, with the changes that its write stores besides the object's own values. */
export interface Written extends Row {
  readonly changes?: Changes;
}

type Mapping = Pick<EntityMetadata, 'columns' | 'relations' | 'embeddeds'>;

export const PLAIN_PROPERTY = { writable: true, enumerable: true, configurable: true };

/**
 * Whether `when`, `scope` or `date` could read other values from a new object than from its stored row.
 * If not, they get the object itself, which is faster and keeps what a copy would lose.
 */
export function needsView(
  { metadata, entity, changes }: Written,
  { options }: GaplessRules,
  scope: StoredScope,
): boolean {
  const lacksValue = (read: Read): boolean => valueAt(entity, read) === undefined;
  // Only functions matter: an option that names a property already falls back on the column's default.
  const readsMore = (option: unknown): boolean =>
    typeof option === 'function' &&
    (metadata.lazyRelations.some(({ isWithJoinColumn }) => isWithJoinColumn) ||
      [...trace(metadata, option as Reader, (read) => valueAt(entity, read)).reads.values()].some(
        lacksValue,
      ));
  return (
    !!options.when ||
    !!changes ||
    scope.ownColumns.some((column) => isOverruled(metadata, column, entity)) ||
    readsMore(options.scope) ||
    readsMore(options.date)
  );
}

/**
 * Whether an INSERT stores another value than the property holds. The discriminator comes from the
 * class. For a foreign key with both a relation and its own property, the order of precedence is: a
 * related object, then the property, then a relation that is null or a bare key.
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

/** The value that an UPDATE writes to a column and, for a foreign key, what its relation holds. */
export function newValueOf(
  column: ColumnMetadata,
  { entity, databaseEntity: loaded, changes }: Written,
): [unknown, unknown?] {
  const { relationMetadata: relation, referencedColumn } = column;
  const value = heldValueOf(column, entity);
  if (!relation) return [value];
  const link = changes?.links.find(([{ propertyPath }]) => propertyPath === relation.propertyPath);
  if (link) return [referencedColumn!.getEntityValue(link[1] as ObjectLiteral), link[1]];
  const object: unknown = relation.getEntityValue(entity);
  // A relation that is null or a bare key applies, unless the foreign key's own property changed too. If
  // such a property exists, TypeORM stores NULL for a bare key.
  const isBare = object === null || /^(string|number)$/.test(typeof object);
  const stays =
    value === undefined || (!!loaded && isSameValue(value, heldValueOf(column, loaded)));
  return [isBare && stays ? (hasOwnKey(column) ? null : object) : value, object];
}

/** A new instance of the entity's class with the object's properties. Embedded objects are copied too. */
export function copyOf(metadata: EntityMetadata, entity: ObjectLiteral): ObjectLiteral {
  const { target, ownColumns, ownRelations, connection } = metadata;
  const copy = (type: unknown, from: ObjectLiteral, mapping: Mapping): ObjectLiteral => {
    const made = instanceOf(type, !connection.options.entitySkipConstructor);
    const lazy = mapping.relations.filter(({ isLazy }) => isLazy);
    const isLazy = (name: string): boolean => lazy.some((one) => one.propertyName === name);
    for (const { propertyName: name } of [...mapping.columns, ...mapping.relations]) {
      // Clear the constructor's initial values, which the row would not store. Copy values behind
      // accessors by name, since they may be in private fields.
      if (Object.hasOwn(made, name)) Reflect.set(made, name, undefined);
      else if (!Object.hasOwn(from, name) && !isLazy(name) && from[name] !== undefined)
        Reflect.set(made, name, from[name]);
    }
    for (const [name, value] of Object.entries<unknown>(from)) {
      // Keep the copy's own arrow functions: the original's are bound to the original.
      if (typeof value === 'function' && Object.hasOwn(made, name) && made[name]) continue;
      if (value !== undefined && (isLazy(name) || !Reflect.set(made, name, value)))
        Object.defineProperty(made, name, { ...PLAIN_PROPERTY, value });
    }
    for (const relation of lazy) if (relation.isWithJoinColumn) makePlain(made, relation);
    for (const embedded of mapping.embeddeds.filter(({ isArray }) => !isArray))
      made[embedded.propertyName] = copy(
        embedded.type,
        (from[embedded.propertyName] ?? {}) as ObjectLiteral,
        embedded,
      );
    return made;
  };
  return copy(target, entity, {
    columns: ownColumns,
    relations: ownRelations,
    embeddeds: metadata.embeddeds,
  });
}

/** `when` cannot await, so a view makes a lazy relation a plain property. TypeORM still reads `__name__`. */
function makePlain(
  owner: ObjectLiteral,
  { propertyName: name, joinColumns }: RelationMetadata,
): void {
  const hidden = `__${name}__`;
  const own: unknown = Object.getOwnPropertyDescriptor(owner, name)?.value;
  // The values of an INSERT or UPDATE hold the relation as a plain property. Use that, unless the
  // foreign key has a property of its own.
  const counts = !(own instanceof Promise) && joinColumns.every(({ isVirtual }) => isVirtual);
  const value: unknown = owner[hidden] === undefined && counts ? own : owner[hidden];
  Object.defineProperties(owner, {
    [name]: { ...PLAIN_PROPERTY, value },
    [hidden]: { get: (): unknown => owner[name], enumerable: false, configurable: true },
  });
}

/** Private fields and arrow functions exist only on an object that the constructor made. */
function instanceOf(type: unknown, mayConstruct: boolean): ObjectLiteral {
  if (typeof type !== 'function') return {};
  try {
    const made = mayConstruct && new (type as new () => ObjectLiteral)();
    if (made && Object.isExtensible(made)) return made;
  } catch {
    // The constructor needs its arguments.
  }
  return Object.create(type.prototype as object) as ObjectLiteral;
}

export function setColumn(view: ObjectLiteral, column: ColumnMetadata, value: unknown): void {
  const { relationMetadata: relation, isVirtual, referencedColumn } = column;
  if (!relation || !isVirtual) return column.setEntityValue(view, value);
  const before = (relation.getEntityValue(view) ?? {}) as ObjectLiteral;
  const key: ObjectLiteral = {};
  for (const { referencedColumn: part } of relation.joinColumns)
    Object.assign(
      key,
      part!.createValueMap(part === referencedColumn ? value : part!.getEntityValue(before)),
    );
  setRelation(view, relation, value == null ? null : key);
}

/** Assigns directly: TypeORM's setter would merge into the existing object, which the application owns. */
export function setRelation(view: ObjectLiteral, relation: RelationMetadata, value: unknown): void {
  holderOf(relation, view)[relation.propertyName] = value;
}

/** Sets each `@RelationId` property of a foreign key to the value that a reload would give. */
export function setRelationIds(metadata: EntityMetadata, view: ObjectLiteral): void {
  for (const { relation, propertyName, queryBuilderFactory } of metadata.relationIds) {
    if (!relation.isWithJoinColumn || relation.joinColumns.length > 1 || queryBuilderFactory)
      continue;
    if (metadata.columns.some((column) => column.propertyPath === propertyName)) continue;
    view[propertyName] = heldValueOf(relation.joinColumns[0]!, view) ?? null;
  }
}
