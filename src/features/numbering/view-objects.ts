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

/** An object, and what its write stores beside it. */
export interface Written extends Row {
  readonly changes?: Changes;
}

type Mapping = Pick<EntityMetadata, 'columns' | 'relations' | 'embeddeds'>;

export const PLAIN_PROPERTY = { writable: true, enumerable: true, configurable: true };

/**
 * Whether the options would read something else from a new object than from its row. Otherwise they
 * get the object itself, which is quicker, and keeps what a copy would lose.
 */
export function needsView(
  { metadata, entity, changes }: Written,
  { options }: GaplessRules,
  scope: StoredScope,
): boolean {
  const lacksValue = (read: Read): boolean => valueAt(entity, read) === undefined;
  // A named property is read with its default already.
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
  { entity, databaseEntity: loaded, changes }: Written,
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
export function copyOf(metadata: EntityMetadata, entity: ObjectLiteral): ObjectLiteral {
  const { target, ownColumns, ownRelations, connection } = metadata;
  const copy = (type: unknown, from: ObjectLiteral, mapping: Mapping): ObjectLiteral => {
    const made = instanceOf(type, !connection.options.entitySkipConstructor);
    const lazy = mapping.relations.filter(({ isLazy }) => isLazy);
    const isLazy = (name: string): boolean => lazy.some((one) => one.propertyName === name);
    for (const { propertyName: name } of [...mapping.columns, ...mapping.relations]) {
      // A row stores nothing of the class's initial values, and an accessor may hide a private field.
      if (Object.hasOwn(made, name)) Reflect.set(made, name, undefined);
      else if (!Object.hasOwn(from, name) && !isLazy(name) && from[name] !== undefined)
        Reflect.set(made, name, from[name]);
    }
    for (const [name, value] of Object.entries<unknown>(from)) {
      // An arrow function of the object would read the object, and not its copy.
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

/** `when` cannot await, so a view has a lazy relation as a plain one. TypeORM reads its value from `__name__`. */
function makePlain(
  owner: ObjectLiteral,
  { propertyName: name, joinColumns }: RelationMetadata,
): void {
  const hidden = `__${name}__`;
  const own: unknown = Object.getOwnPropertyDescriptor(owner, name)?.value;
  // The values of an INSERT or UPDATE have it as a plain property, which counts where the key has none.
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

/** TypeORM's own setter would merge into the object that is there, which is the application's. */
export function setRelation(view: ObjectLiteral, relation: RelationMetadata, value: unknown): void {
  holderOf(relation, view)[relation.propertyName] = value;
}

/** Gives each `@RelationId` of a foreign key what a reload would. */
export function setRelationIds(metadata: EntityMetadata, view: ObjectLiteral): void {
  for (const { relation, propertyName, queryBuilderFactory } of metadata.relationIds) {
    if (!relation.isWithJoinColumn || relation.joinColumns.length > 1 || queryBuilderFactory)
      continue;
    if (metadata.columns.some((column) => column.propertyPath === propertyName)) continue;
    view[propertyName] = heldValueOf(relation.joinColumns[0]!, view) ?? null;
  }
}
