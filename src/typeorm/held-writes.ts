import type { DataSource, EntityManager, InsertQueryBuilder, ObjectLiteral } from 'typeorm';
import type { IdGenLogger } from '../common/logger.js';
import { targetOf } from './builders.js';
import { loadedCopies } from './classes.js';
import { Wrappers } from './wrappers.js';

/** Resolves when a write may proceed: to true if the data source has got its own wrappers meanwhile. */
export type Admission = (dataSource: DataSource, target: unknown) => Promise<boolean>;

type Builder = InsertQueryBuilder<ObjectLiteral>;

const BUILDERS = [
  'InsertQueryBuilder.execute',
  'UpdateQueryBuilder.execute',
  'SoftDeleteQueryBuilder.execute',
] as const;

/**
 * Makes the writes of every data source that we are not attached to wait for `admit`, before they take
 * a connection. Returns the function that ends this.
 */
export function holdWrites(admit: Admission, logger: IdGenLogger): () => void {
  const all = loadedCopies().map((copy) => {
    // A data source inherits these until it gets its own.
    const wrappers = new Wrappers(copy('DataSource') as DataSource, logger, copy);
    const wrap = wrappers.wantedFor('Waiting for start-up');
    wrap(
      'EntityManager.save',
      (original: (...parameters: unknown[]) => Promise<unknown>) =>
        async function (this: EntityManager, ...parameters) {
          const [first] = [parameters[0]].flat();
          const target = this.connection.hasMetadata(first as string) ? first : first?.constructor;
          await admit(this.connection, target);
          return original.apply(this, parameters);
        },
    );
    // Wait before the transaction starts: inside it, a waiting write would hold a connection that start-up
    // needs.
    wrap(
      'EntityManager.transaction',
      (original: (...parameters: unknown[]) => Promise<unknown>) =>
        async function (this: EntityManager, ...parameters) {
          // One that is open has its connection already. On PGlite, start-up's own are of that kind.
          if (!this.queryRunner?.isTransactionActive) await admit(this.connection, undefined);
          return original.apply(this, parameters);
        },
    );
    for (const name of BUILDERS)
      wrap(
        name,
        (original: Builder['execute']) =>
          async function (this: Builder) {
            const isAttached = await admit(this.connection, targetOf(this)?.target);
            return isAttached ? this.execute() : original.call(this);
          },
      );
    return wrappers;
  });
  return () => all.forEach((wrappers) => wrappers.remove());
}
