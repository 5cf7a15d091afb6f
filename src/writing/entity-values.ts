import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isEntity } from '../columns/cells.js';
import { IdGenError } from '../common/errors.js';
import type { ColumnPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';

export interface Row {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
  /** The stored row as `save` loaded it, without a lock. */
  readonly databaseEntity?: ObjectLiteral;
}

/** Under single-table inheritance, the base class's metadata describes the table. */
export function tableMetadataOf({ metadata }: Pick<Row, 'metadata'>): EntityMetadata {
  return metadata.parentEntityMetadata ?? metadata;
}

export function valueOf(column: ColumnMetadata, entity: ObjectLiteral): unknown {
  return column.embeddedMetadata || column.relationMetadata
    ? column.getEntityValue(entity)
    : entity[column.propertyName];
}

export function holdsNothing(column: ColumnMetadata, entity: ObjectLiteral): boolean {
  return valueOf(column, entity) == null;
}

/** The entities that these rows belong to. */
export function entitiesOf(rows: readonly Pick<Row, 'metadata'>[]): EntityMetadata[] {
  const entities: EntityMetadata[] = [];
  let last: EntityMetadata | undefined;
  for (let index = 0; index < rows.length; index++) {
    const { metadata } = rows[index]!;
    if (metadata !== last && !entities.includes(metadata)) entities.push(metadata);
    last = metadata;
  }
  return entities;
}

/** The rows in their order, cut wherever the entity changes, so that a loop looks up each plan once. */
export function runsOf(rows: readonly Row[]): { metadata: EntityMetadata; run: readonly Row[] }[] {
  const runs = [];
  for (let start = 0, end = 0; start < rows.length; start = end) {
    const { metadata } = rows[start]!;
    while (end < rows.length && rows[end]!.metadata === metadata) end++;
    runs.push({ metadata, run: end - start === rows.length ? rows : rows.slice(start, end) });
  }
  return runs;
}

/** The objects that appear in more than one of these rows. */
export function repeatedAmong(rows: readonly Pick<Row, 'entity'>[]): Set<ObjectLiteral> {
  const seen = new Set<ObjectLiteral>();
  const repeated = new Set<ObjectLiteral>();
  for (const { entity } of rows) (seen.has(entity) ? repeated : seen).add(entity);
  return repeated;
}

export function setValue(
  { label, column }: Pick<ColumnPlan, 'label' | 'column'>,
  entity: ObjectLiteral,
  value: unknown,
): void {
  try {
    if (column.embeddedMetadata) column.setEntityValue(entity, value);
    else entity[column.propertyName] = value;
  } catch (cause) {
    throw new IdGenError(
      'ENTITY_NOT_WRITABLE',
      `${label} cannot be set, because the object is frozen or the property has no setter. Write a copy, such as { ...object }.`,
      { cause },
    );
  }
}

/** Sets each column that `from` has a value for. */
export function copyValues(metadata: EntityMetadata, from: ObjectLiteral, to: ObjectLiteral): void {
  for (const column of metadata.nonVirtualColumns) {
    const value = valueOf(column, from);
    if (value !== undefined) setValue({ label: column.propertyPath, column }, to, value);
  }
}

export function checkEntity(row: unknown, index: number): asserts row is ObjectLiteral {
  if (!isEntity(row) || Array.isArray(row) || row instanceof Promise)
    throw new IdGenError(
      'INVALID_ARGUMENT',
      `Row ${index} is not an object. Pass an object for each row.`,
    );
}

/** Copies what a statement reads of an object, with its getters' values. */
export function valuesCopierOf({
  columns,
  embeddeds,
}: EntityMetadata): (entity: ObjectLiteral) => ObjectLiteral {
  const own = columns.filter(({ embeddedMetadata }) => !embeddedMetadata);
  const names = new Set(
    own.flatMap(({ propertyName, relationMetadata }) => [
      propertyName,
      relationMetadata?.propertyName ?? propertyName,
    ]),
  );
  const copyInner = (inner: unknown, within: EntityMetadata['embeddeds']): unknown => {
    if (!isEntity(inner)) return inner;
    const copy = shallowCopyOf(inner);
    for (const { propertyName, embeddeds: deeper } of within)
      copy[propertyName] = copyInner(inner[propertyName], deeper);
    return copy;
  };
  return (entity) => {
    const copy: ObjectLiteral = {};
    for (const name of names) copy[name] = entity[name] as unknown;
    for (const { propertyName, embeddeds: within } of embeddeds)
      copy[propertyName] = copyInner(entity[propertyName], within);
    return copy;
  };
}

export function shallowCopyOf(object: ObjectLiteral): ObjectLiteral {
  return Object.assign(
    Object.create(Object.getPrototypeOf(object) as object) as ObjectLiteral,
    object,
  );
}
