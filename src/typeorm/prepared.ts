import type { ObjectLiteral } from 'typeorm';

// A WeakSet would cost microseconds for each row. TypeORM reads only string keys.
const PREPARED = Symbol('prepared');

/** Marks an INSERT's or UPDATE's values as already through the pipeline, so that it skips them. */
export function markPrepared(values: ObjectLiteral): ObjectLiteral {
  (values as { [PREPARED]?: true })[PREPARED] = true;
  return values;
}

export function isPrepared(values: unknown): boolean {
  return !!(values as { [PREPARED]?: true } | undefined)?.[PREPARED];
}
