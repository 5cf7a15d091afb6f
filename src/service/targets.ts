import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../dialects/dialect.js';
import type { ValueSource } from '../mapping/plan.js';
import type { Mapping } from '../mapping/planner.js';
import {
  type AnyNextOptions,
  invalidArgument,
  notAvailableAhead,
  pickProperty,
  unknownGenerator,
  withoutColumn,
} from './arguments.js';

/** What a call to `next` draws from. */
export interface Target {
  readonly label: string;
  readonly source: ValueSource;
  readonly column?: ColumnMetadata;
  toProperty(value: unknown): unknown;
}

export function metadataOf(dataSource: DataSource, type: unknown): EntityMetadata {
  const target = type as EntityTarget<ObjectLiteral>;
  if (type != null && type !== Object && dataSource.hasMetadata(target))
    return dataSource.getMetadata(target);
  const name = typeof type === 'function' ? type.name : typeof type;
  throw invalidArgument(
    `${name} is not an entity of this data source. Add it to the data source's entities or, for plain objects, pass options.target.`,
  );
}

export function resolveTarget(
  dataSource: DataSource,
  mapping: Mapping,
  target: unknown,
  options: AnyNextOptions = {},
): Target {
  if (typeof target === 'string') return namedTarget(mapping, target, options.as);
  const metadata = metadataOf(dataSource, target);
  const { columns = [], identity } = mapping.entities.get(metadata) ?? {};
  const generated = [...columns, ...(identity ? [identity] : [])].map(({ column }) => ({
    path: column.propertyPath,
    isKey: column.isPrimary,
  }));
  const path = pickProperty(
    metadata.name,
    options.property,
    generated,
    metadata.columns.some(({ propertyPath }) => propertyPath === 'id'),
  );
  const plan = columns.find(({ column }) => column.propertyPath === path);
  if (!plan) throw notAvailableAhead(identity!.label);
  return plan;
}

function namedTarget({ named }: Mapping, name: string, as?: 'bigint'): Target {
  const sources = named.get(name);
  if (!sources) throw unknownGenerator(name, named.keys());
  const label = `Generator "${name}"`;
  const [source, other] = sources;
  if (!source) throw notAvailableAhead(label);
  if (other)
    throw invalidArgument(
      `${label} has a counter for each entity that uses it. Pass the entity's class, or give the generator a pkColumnValue.`,
    );
  return {
    label,
    source,
    toProperty: (value) => (source.isCustom && !as ? value : withoutColumn(value, label, as)),
  };
}
