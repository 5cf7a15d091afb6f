import type { EntityMetadata, InsertResult, ObjectLiteral, UpdateResult } from 'typeorm';
import type { Write } from '../writing/write.js';
import type { InsertStatement } from './insert-statement.js';
import type { UpdateStatement } from './update-statement.js';

const HOOKS = Symbol.for('nestjs-idgen.hooks');

/**
 * What the wrapped methods of TypeORM call, for an entity that has a generated column. The wrappers
 * may come from the package's other build, so they know nothing else of ours.
 */
export interface EntityHooks {
  /** Whether we generate its key, so that `save` may take short cuts that change no result. */
  readonly isFast: boolean;
  /** Whether its table has a column with a row rule, such as a gapless number. */
  readonly isRuled: boolean;
  insert(statement: InsertStatement): Promise<InsertResult>;
  update(statement: UpdateStatement): Promise<UpdateResult>;
  /** Says whether `save` must insert an object whatever its key is. */
  isNew(entity: ObjectLiteral): boolean;
  /** Runs one `save`, or one chunk of it. Its rows may be of any entity. */
  save(write: Write<void>): Promise<void>;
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
