import type { ObjectLiteral } from 'typeorm';

const preparedValueSets = new WeakSet<object>();

/** Marks a statement's copy of an object that has passed the pipeline, so that it does not pass again. */
export function markPrepared(values: ObjectLiteral): ObjectLiteral {
  preparedValueSets.add(values);
  return values;
}

export function isPrepared(values: unknown): boolean {
  return preparedValueSets.has(values as object);
}
