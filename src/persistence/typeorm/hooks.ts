import type {
  EntityManager,
  EntityMetadata,
  InsertResult,
  ObjectLiteral,
  QueryRunner,
  UpdateResult,
} from 'typeorm';
import type { InsertStatement } from './insert-statement.js';
import type { UpdateStatement } from './update-statement.js';

const HOOKS = Symbol.for('nestjs-idgen.hooks');

/** One call that inserts rows. */
export interface Write {
  readonly rows: readonly { metadata: EntityMetadata; entity: ObjectLiteral }[];
  readonly runner: QueryRunner | undefined;
  readonly manager: EntityManager;
  readonly callsListeners: boolean;
  /** Whether an error came after the rows were stored, as from an `afterInsert` listener. */
  cameAfter(error: unknown): boolean;
}

/** What the wrapped methods of TypeORM call, for an entity that has a generated column. */
export interface EntityHooks {
  /** Whether its key is ours, and `save` may take short cuts that change no result. */
  readonly isFast: boolean;
  insert(statement: InsertStatement): Promise<InsertResult>;
  update(statement: UpdateStatement): Promise<UpdateResult>;
  /** Comes before `save` updates a row with its listeners turned off. It may change the object. */
  updateUnheard(entity: ObjectLiteral, stored: ObjectLiteral): void;
  /** Says whether `save` must insert an object whatever its key is. Unsets a key's placeholder. */
  isNew(entity: ObjectLiteral): boolean;
  /** Runs around one `save` that inserts. Its rows may be of any entity. */
  save(write: Write, run: () => Promise<void>): Promise<void>;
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
