import type { EntityManager, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../storage/dialect.js';

/** The write for which a value is generated. */
export type GenerationEvent = 'insert' | 'update';

/** What a generator knows about the value that it is asked for. */
export interface GenerationContext<Params = void, Entity = ObjectLiteral> {
  /**
   * The object being written, with the values of generators declared before this one.
   * For `update()` it holds only the changes. Ahead of save it is `options.entity`, or empty.
   */
  readonly entity: Entity;
  /** The `params` of the declaration that is being served. */
  readonly params: Params;
  readonly event: GenerationEvent;
  /** Runs queries in the caller's transaction. */
  readonly manager: EntityManager;
  /** TypeORM's metadata of the column. Absent when the generator is called by its name. */
  readonly column?: ColumnMetadata;
}

/** Makes values for a column. Under Nest, a class that implements it is a provider. */
export interface IdGenerator<Value = unknown, Params = void> {
  /** When to run. On update, the old value is always replaced. Default: `['insert']`. */
  readonly events?: readonly GenerationEvent[];
  /**
   * Whether a value commits and rolls back with the caller's transaction. If so, it is refused outside a
   * transaction and on upserts, and removed from the entity after a rollback. Default: `false`.
   */
  readonly transactional?: boolean;
  /** Makes one value. Throwing, or returning `null` or `undefined`, fails the write. */
  generate(context: GenerationContext<Params>): Value | Promise<Value>;
  /** Makes the values of a whole batch, in its order, in place of `generate`. */
  generateMany?(contexts: readonly GenerationContext<Params>[]): Value[] | Promise<Value[]>;
  /** Tried first. Returns a value without waiting, or `undefined` to use `generate` or `generateMany`. */
  tryGenerate?(context: GenerationContext<Params>): Value | undefined;
}

/** A class that implements {@link IdGenerator}. */
export type IdGeneratorClass<Params = never> = new (...dependencies: never[]) => {
  generate: (context: GenerationContext<Params, never>) => unknown;
};
