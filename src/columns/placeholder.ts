import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../storage/dialect.js';

/**
 * Finds the constant that a class starts a property with, as in `id = 0`. It runs the class's
 * constructor, so it waits until somebody asks.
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
