import type { EntityMetadata, InsertResult } from 'typeorm';
import type { InsertStatement } from './insert-statement.js';

const HOOKS = Symbol.for('nestjs-idgen.hooks');

/** What the wrapped methods of TypeORM call, for an entity that has a generated column. */
export interface EntityHooks {
  insert(statement: InsertStatement): Promise<InsertResult>;
}

type Hooked = EntityMetadata & { [HOOKS]?: EntityHooks };

export function hooksOf(metadata: Hooked | undefined): EntityHooks | undefined {
  return metadata?.[HOOKS];
}

/** Returns the function that undoes this. */
export function setHooks(metadata: Hooked, hooks: EntityHooks): () => void {
  metadata[HOOKS] = hooks;
  return () => delete metadata[HOOKS];
}
