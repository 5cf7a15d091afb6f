import type { EntityMetadata } from 'typeorm';
import { type ColumnType, columnTypeOf, withoutPadding } from '../../columns/column-type.js';
import { getOrCreate } from '../../common/collections.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { pathOf } from '../../generators/counter/object-names.js';
import { valueAt } from './reads.js';
import { heldValueOf, persistentValueOf } from '../../columns/cells.js';

export type Reader = (entity: never) => unknown;

const HEX_UUID = /^[0-9a-f]{32}$/i;

const types = new WeakMap<ColumnMetadata, ColumnType>();

/** The columns behind a property or a many-to-one relation. Empty where it is neither. */
export function columnsNamed(metadata: EntityMetadata, name: string): ColumnMetadata[] {
  const relation = metadata.findRelationWithPropertyPath(name);
  if (relation) return relation.isWithJoinColumn ? relation.joinColumns : [];
  return metadata.columns
    .filter(({ propertyPath, isVirtualProperty }) => propertyPath === name && !isVirtualProperty)
    .slice(0, 1);
}

/**
 * Reads a scope from named properties. One value gives the same text as a `scope` function that returns
 * it. Several are joined with `/`.
 */
export function scopeReader(names: readonly string[], metadata?: EntityMetadata): Reader {
  const readers = names.flatMap((path): ((entity: object) => unknown)[] =>
    metadata
      ? columnsNamed(metadata, path).map(
          (column) => (entity) => storedText(column, valueIn(entity, column)),
        )
      : [
          (entity): unknown =>
            (valueAt(entity, { path }) as { id?: unknown } | undefined)?.id ??
            valueAt(entity, { path }),
        ],
  );
  return (entity) => {
    const texts = readers.map((read) => scopeText(read(entity)));
    return texts.includes(undefined) ? undefined : texts.length === 1 ? texts[0] : pathOf(texts);
  };
}

export function dateReader(path: string, metadata?: EntityMetadata): Reader {
  const [column] = metadata ? columnsNamed(metadata, path) : [];
  if (!column) return (entity) => valueAt(entity, { path });
  const isSetToNow =
    column.isCreateDate || column.isUpdateDate || typeof column.default === 'function';
  return (entity) => {
    const value = valueIn(entity, column);
    return storedForm(column, value === undefined && isSetToNow ? new Date() : value);
  };
}

/** A column's value, or its default. A relation overrides its foreign key property, as in the write. */
export function valueIn(entity: object, column: ColumnMetadata): unknown {
  const { relationMetadata: relation, referencedColumn, propertyPath: path } = column;
  const related: unknown =
    relation &&
    (relation.isLazy
      ? (relation.getEntityValue(entity) ??
        (column.isVirtual ? heldValueOf(column, entity) : undefined))
      : valueAt(entity, { path: relation.propertyPath }));
  const isObject = typeof related === 'object' && related !== null && !ArrayBuffer.isView(related);
  const key = isObject ? valueAt(related, { path: referencedColumn!.propertyPath }) : related;
  const value = key !== undefined || column.isVirtual ? key : valueAt(entity, { path });
  return value === undefined && typeof column.default !== 'function' ? column.default : value;
}

/** What the driver would give back for the stored value, before any transformer. */
function storedForm(column: ColumnMetadata, value: unknown): unknown {
  if (value == null || typeof value === 'function') return undefined;
  const { driver } = column.entityMetadata.connection;
  const plain = column.transformer
    ? (Object.create(column, { transformer: { value: undefined } }) as ColumnMetadata)
    : column;
  return driver.prepareHydratedValue(persistentValueOf(column, value), plain);
}

/**
 * A canonical form, equal for all inputs that are stored as the same value. If a reload gives text or a
 * number, it is that value.
 */
export function storedText(own: ColumnMetadata, value: unknown): unknown {
  const column = own.referencedColumn ?? own;
  const stored = storedForm(column, value);
  if (stored == null) return undefined;
  const type = getOrCreate(types, column, () =>
    columnTypeOf(column, column.entityMetadata.connection, {
      int: 'string',
      bigint: 'string',
      decimal: 'string',
    }),
  );
  if (Number.isSafeInteger(stored) && type.kind === 'integer' && !type.scale && !column.transformer)
    return stored;
  const settled = typeof stored === 'object' ? stored : settledText(String(stored as string), type);
  const steps = [column.transformer ?? []].flat();
  const reloaded = steps.reduceRight(
    (result, step): unknown => step.from(result),
    typeof stored === 'number' ? Number(settled) : settled,
  );
  if (steps.length > 0 && scopeText(reloaded) !== undefined) return reloaded;
  if (settled instanceof Date) return settled.toISOString();
  return settled instanceof Uint8Array ? Buffer.from(settled).toString('hex') : settled;
}

/** Normalises text as the server does: `char` padding, the case and dashes of a UUID, a decimal's digits. */
function settledText(text: string, type: ColumnType): string {
  if (type.kind === 'text') return withoutPadding(text, type);
  const hex = text.replace(/[-{}]/g, '');
  if (type.kind === 'uuid' && !type.name.includes('char') && HEX_UUID.test(hex))
    return hex.toLowerCase().replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  const [, whole, fraction = ''] = /^\s*([+-]?\d+)(?:\.(\d*?)0*)?\s*$/.exec(text) ?? [];
  if (type.kind !== 'integer' || whole === undefined) return text;
  const digits = fraction.padEnd(type.scale, '0');
  return `${/^-0+$/.test(whole) && fraction ? '-' : ''}${BigInt(whole)}${digits && `.${digits}`}`;
}

export function scopeText(scope: unknown): string | undefined {
  return typeof scope === 'string' || typeof scope === 'bigint' || Number.isFinite(scope)
    ? String(scope)
    : undefined;
}
