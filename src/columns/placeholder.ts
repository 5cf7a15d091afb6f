import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../storage/dialect.js';

/**
 * Returns a function that finds a property's constant initializer, as in `id = 0`. It is lazy because it
 * runs the entity's constructor.
 */
export function placeholderOf(metadata: EntityMetadata, column: ColumnMetadata): () => unknown {
  let found: { value: unknown } | undefined;
  const initial = (): unknown =>
    column.getEntityValue(new (metadata.target as new () => ObjectLiteral)());
  return () => {
    try {
      if (!found) {
        const value = initial();
        found = { value: isSameValue(value, initial()) ? value : undefined };
      }
    } catch {
      // An EntitySchema without a class, or a constructor that needs its arguments.
      found = { value: undefined };
    }
    return found.value;
  };
}

export function isSameValue(left: unknown, right: unknown): boolean {
  return Object.is(left, right) || (typeof left === 'object' && isDeepStrictEqual(left, right));
}
