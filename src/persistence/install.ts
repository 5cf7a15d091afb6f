import type { DataSource } from 'typeorm';
import { ignore } from '../common/time-limit.js';
import { dialectOf } from '../dialects/index.js';
import { takesFastWrites } from './bulk/fast-insert.js';
import { refuseBlindPosting } from './drafts.js';
import { isUnset, setValue, valueOf } from './entity-values.js';
import { InsertGuard } from './insert-guard.js';
import { stampUpdate } from './stamps.js';
import type { IdGenSubscriber } from './subscriber.js';
import { supportBinaryKeys } from './typeorm/binary-keys.js';
import { interceptStatements } from './typeorm/builders.js';
import { subscribe } from './typeorm/events.js';
import { setHooks } from './typeorm/hooks.js';
import { readBackColumns, stopGuessing, treatNullKeysAsUnset } from './typeorm/metadata.js';
import { takeShortCuts } from './typeorm/short-cuts.js';
import { interceptSaves, postponeEarlyForeignKeys } from './typeorm/subjects.js';

/** Hooks the plans into the data source's write path. Returns the function that undoes this. */
export function installWritePath(
  dataSource: DataSource,
  subscriber: IdGenSubscriber,
  fastWrites: boolean,
): () => void {
  const { assigner } = subscriber;
  supportBinaryKeys(dataSource);
  if (assigner.plans.size === 0) return ignore;
  postponeEarlyForeignKeys();
  interceptSaves();
  interceptStatements();
  if (fastWrites) takeShortCuts();

  const guard = new InsertGuard(subscriber, dialectOf(dataSource));
  const undo = [
    subscribe(dataSource, subscriber.listening()),
    subscribe(dataSource, assigner.journal),
  ];
  for (const plan of assigner.plans.values()) {
    const { metadata, columns, keys } = plan;
    if (keys.length > 0)
      undo.push(
        treatNullKeysAsUnset(
          metadata,
          keys.map(({ column }) => column),
        ),
      );
    const rewritten = columns.filter(({ isRewritten }) => isRewritten).map(({ column }) => column);
    const adopted = columns.map(({ column }) => column).filter(({ isGenerated }) => isGenerated);
    // Where reading back costs a statement for each row, there is no need to.
    const known = dataSource.driver.isReturningSqlSupported('insert') ? [] : adopted;
    if (rewritten.length + known.length > 0) undo.push(readBackColumns(metadata, rewritten, known));
    if (adopted.length > 0) undo.push(stopGuessing(metadata, adopted));
    const isFast = fastWrites && takesFastWrites(plan, dialectOf(dataSource));
    undo.push(
      setHooks(metadata, {
        isFast,
        insert: (statement) => guard.insert(plan, statement, isFast),
        async update(statement) {
          if (statement.directValues) refuseBlindPosting(plan, statement.directValues);
          return stampUpdate(plan, statement);
        },
        updateUnheard(entity, stored) {
          for (const draft of assigner.drafts.unnumbered({ metadata, entity }))
            // A stale object must not erase its row's number.
            if (isUnset(draft.column, stored)) refuseBlindPosting(plan, entity);
            else setValue(draft, entity, valueOf(draft.column, stored));
        },
        isNew: (entity) => assigner.origins.isNew(keys, entity),
        save: (write, run) => guard.attempt(write, run),
      }),
    );
  }
  return () => undo.forEach((step) => step());
}
