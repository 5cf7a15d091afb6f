import type { ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../storage/dialect.js';

/** The types whose values every driver passes on as they are. */
const PLAIN = new Set<unknown>([
  String,
  'varchar',
  'character varying',
  'text',
  'uuid',
  'int',
  'integer',
  'bigint',
  'smallint',
  'numeric',
  'decimal',
]);

/** `preparePersistentValue` for one column, without its search through all types for each value. */
export function preparerOf(column: ColumnMetadata): (value: unknown) => unknown {
  const { driver } = column.entityMetadata.connection;
  const prepare = (value: unknown): unknown =>
    typeof value === 'function' ? value : driver.preparePersistentValue(value, column);
  if (column.transformer || column.isArray) return prepare;
  if (PLAIN.has(column.type)) return (value) => value;
  if (column.type === Number)
    return (value) => (Number.isSafeInteger(value) ? value : prepare(value));
  // The driver treats all dates alike, and all booleans, so its first result can be reused.
  const booleans: unknown[] = [];
  let keepsDates = false;
  return (value) => {
    if (typeof value === 'boolean') return (booleans[Number(value)] ??= prepare(value));
    if (!(value instanceof Date)) return prepare(value);
    if (keepsDates) return value;
    const cell = prepare(value);
    keepsDates = cell === value;
    return cell;
  };
}

/** A value as the column stores it. For an Oracle `date`, it is extracted from the SQL that TypeORM returns. */
export function persistentValueOf(column: ColumnMetadata, value: unknown): unknown {
  const cell: unknown = column.entityMetadata.connection.driver.preparePersistentValue(
    value,
    column,
  );
  return typeof cell === 'function' && typeof value !== 'function'
    ? /\d{4}-\d\d-\d\d/.exec((cell as () => string)())?.[0]
    : cell;
}

/** Whether a value is the SQL `DEFAULT`. */
export function isSqlDefault(value: unknown): boolean {
  return typeof value === 'function' && /^\s*DEFAULT\s*$/i.test((value as () => string)());
}

/** The object that has a column or a relation as its property: the entity, or one that it embeds. */
export function holderOf(
  { embeddedMetadata }: Pick<ColumnMetadata, 'embeddedMetadata'>,
  entity: ObjectLiteral,
): ObjectLiteral {
  if (!embeddedMetadata) return entity;
  return embeddedMetadata.parentPropertyNames.reduce(
    (outer, name) => (outer[name] ?? {}) as ObjectLiteral,
    entity,
  );
}

/** A column's value on an object. TypeORM's own `getEntityValue` would start to load a lazy relation. */
export function heldValueOf(column: ColumnMetadata, entity: ObjectLiteral): unknown {
  const { relationMetadata: relation, isVirtual, propertyName } = column;
  if (!relation?.isLazy || !isVirtual) return column.getEntityValue(entity);
  const owner = holderOf(column, entity);
  const loaded: unknown = relation.getEntityValue(entity);
  // The values of an INSERT or UPDATE have the relation as a plain property.
  const related: unknown =
    loaded === undefined ? Object.getOwnPropertyDescriptor(owner, propertyName)?.value : loaded;
  return typeof related === 'object' && related && !ArrayBuffer.isView(related)
    ? column.referencedColumn!.getEntityValue(related)
    : related;
}

/** An entity object, as opposed to a bare key such as a number, a Buffer or a Date. */
export function isEntity(value: unknown): value is ObjectLiteral {
  return (
    typeof value === 'object' &&
    value !== null &&
    !ArrayBuffer.isView(value) &&
    !(value instanceof Date)
  );
}
