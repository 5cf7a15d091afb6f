import { type EntityMetadata, getMetadataArgsStorage, type ObjectLiteral } from 'typeorm';
import { declaredProperties, lineageOf } from '../declarations/declarations.js';

/**
 * Builds the part of an entity's metadata that generators need, from its decorators alone. TypeORM's real
 * metadata needs a driver and every related entity. Embedded objects are treated as cascaded relations.
 */
export function sketchOf(
  type: object,
  metadataOf: (type: unknown) => EntityMetadata,
): EntityMetadata {
  const storage = getMetadataArgsStorage();
  const lineage = lineageOf(type);
  const declared = storage.filterColumns(lineage);
  const properties = new Set([
    ...declaredProperties(type),
    ...declared.map(({ propertyName }) => propertyName),
  ]);
  const cascading = storage
    .filterRelations(lineage)
    .filter(
      ({ options: { cascade } }) =>
        cascade === true || (Array.isArray(cascade) && cascade.includes('insert')),
    );
  const ownClassOr =
    (fallback: () => unknown) =>
    (entity: ObjectLiteral): EntityMetadata =>
      metadataOf(entity.constructor === Object ? fallback() : entity.constructor);
  return {
    name: lineage[0]!.name,
    target: type,
    findInheritanceMetadata: ownClassOr(() => type),
    columns: [...properties].map((property) => {
      const options = declared.find(({ propertyName }) => propertyName === property)?.options;
      return {
        ...options,
        propertyName: property,
        propertyPath: property,
        isPrimary: !!options?.primary,
      };
    }),
    relations: [...storage.filterEmbeddeds(lineage), ...cascading].map(
      ({ propertyName, type: other }) => ({
        isCascadeInsert: true,
        getEntityValue: (entity: ObjectLiteral): unknown => entity[propertyName],
        inverseEntityMetadata: {
          findInheritanceMetadata: ownClassOr(
            () => typeof other === 'function' && (other as () => unknown)(),
          ),
        },
      }),
    ),
  } as unknown as EntityMetadata;
}
