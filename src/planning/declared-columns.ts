import { type EntityMetadata, getMetadataArgsStorage } from 'typeorm';
import type { Problems } from '../common/problems.js';
import { type Class, declaredProperties, lineageOf } from '../declarations/declarations.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { Choice, GeneratorRegistry } from './generator-registry.js';
import type { Settings } from './settings.js';

export interface DeclaredColumn {
  readonly label: string;
  readonly column: ColumnMetadata;
  readonly choice: Choice;
}

/** Finds the generated columns of each entity, from decorators and the `columns` option. */
export function findDeclaredColumns(
  entities: readonly EntityMetadata[],
  entries: Settings['columns'],
  registry: GeneratorRegistry,
  problems: Problems,
): Map<EntityMetadata, DeclaredColumn[]> {
  for (const entity of entities) {
    registry.addClass(entity.target);
    for (const embedded of entity.allEmbeddeds) registry.addClass(embedded.type);
    reportPropertiesWithoutColumn(entity, problems);
  }
  const unusedEntries = new Set(Object.keys(entries));
  const found = new Map<EntityMetadata, DeclaredColumn[]>();
  for (const entity of entities) {
    const declared = inGenerationOrder(entity).flatMap((column): DeclaredColumn[] => {
      const label = `${entity.name}.${column.propertyPath}`;
      const keys = [
        entity.name,
        entity.parentEntityMetadata?.name,
        ...lineageOf(entity.target).map(({ name }) => name),
      ]
        .map((name) => `${name}.${column.propertyPath}`)
        .filter((candidate) => Object.hasOwn(entries, candidate));
      for (const candidate of keys) unusedEntries.delete(candidate);
      // The nearest class's entry wins.
      const [key] = keys;
      const owner = column.embeddedMetadata?.type ?? entity.target;
      const scope = scopeOf(entity, column);
      const choice = key
        ? registry.chooseForEntry(entries[key]!, label, scope)
        : registry.chooseForProperty(owner, column.propertyName, label, scope);
      return choice ? [{ label, column, choice }] : [];
    });
    // An entity whose declarations all have mistakes is listed too, so that a write can report them.
    if (declared.length > 0 || (!problems.isEmpty && declaredProperties(entity.target).size > 0))
      found.set(entity, declared);
  }
  for (const key of unusedEntries)
    problems.add(
      `columns["${key}"]`,
      "there is no such column in this data source. Write it as 'Entity.property', with the name of an entity or of its base class.",
    );
  return found;
}

/**
 * The classes in which a generator's name is looked up first. A key uses the base entity's, so that
 * subclasses in one table share one counter.
 */
function scopeOf(entity: EntityMetadata, column: ColumnMetadata): Class[] {
  const owner = column.isPrimary ? (entity.parentEntityMetadata ?? entity) : entity;
  return [...lineageOf(column.embeddedMetadata?.type), ...lineageOf(owner.target)];
}

/** TypeORM lists embedded columns last, but other generators may read an embedded key. */
function inGenerationOrder(entity: EntityMetadata): ColumnMetadata[] {
  const columns = entity.columns.filter(
    (column) =>
      !(column.isVirtual && column.relationMetadata) && !belongsToSubclass(entity, column),
  );
  const isEmbeddedKey = (column: ColumnMetadata): boolean =>
    column.isPrimary && !!column.embeddedMetadata;
  return [...columns.filter(isEmbeddedKey), ...columns.filter((column) => !isEmbeddedKey(column))];
}

/** Under single-table inheritance, an entity's metadata also lists what its subclasses embed. */
function belongsToSubclass(entity: EntityMetadata, column: ColumnMetadata): boolean {
  const property = column.embeddedMetadata?.parentPropertyNames[0];
  if (!property || entity.childEntityMetadatas.length === 0 || typeof entity.target !== 'function')
    return false;
  return !getMetadataArgsStorage()
    .filterEmbeddeds(lineageOf(entity.target))
    .some((embedded) => embedded.propertyName === property);
}

function reportPropertiesWithoutColumn(entity: EntityMetadata, problems: Problems): void {
  const owners = [
    { type: entity.target as unknown, path: entity.name, columns: entity.ownColumns },
    ...entity.allEmbeddeds.map(({ type, propertyPath, columns }) => ({
      type,
      path: `${entity.name}.${propertyPath}`,
      columns,
    })),
  ];
  for (const { type, path, columns } of owners) {
    for (const property of declaredProperties(type)) {
      if (
        columns.some(
          (column) =>
            column.propertyName === property && !(column.isVirtual && column.relationMetadata),
        )
      )
        continue;
      problems.add(
        `${path}.${property}`,
        'it has a generator but is not a column. Add @PrimaryColumn() or @Column().',
      );
    }
  }
}
