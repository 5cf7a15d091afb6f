import type { DataSource } from 'typeorm';
import { isBinaryUuid } from '../columns/binary-uuid.js';
import { ignore } from '../common/time-limit.js';
import { dialectOf } from '../dialects/index.js';
import { ConflictInserter } from './conflict-insert.js';
import { guardInsert } from './insert-guard.js';
import type { IdGenSubscriber } from './subscriber.js';
import { interceptInserts } from './typeorm/builders.js';
import { subscribe } from './typeorm/events.js';
import { setHooks } from './typeorm/hooks.js';
import { shareTransformers, treatNullKeysAsUnset } from './typeorm/metadata.js';
import { postponeEarlyForeignKeys } from './typeorm/subjects.js';

/** Hooks the plans into the data source's write path. Returns the function that undoes this. */
export function installWritePath(dataSource: DataSource, subscriber: IdGenSubscriber): () => void {
  const { assigner } = subscriber;
  const conflicts = new ConflictInserter(
    dataSource,
    dialectOf(dataSource)?.syntax,
    assigner,
    assigner.journal,
  );
  const undo: (() => void)[] = [];

  shareTransformers(dataSource, isBinaryUuid);
  if (assigner.plans.size === 0) return ignore;
  postponeEarlyForeignKeys();
  interceptInserts();
  for (const plan of assigner.plans.values()) {
    const keys = [...plan.columns, ...(plan.identity ? [plan.identity] : [])]
      .map(({ column }) => column)
      .filter((column) => column.isPrimary);
    if (keys.length > 0) undo.push(treatNullKeysAsUnset(plan.metadata, keys));
    undo.push(
      setHooks(plan.metadata, { insert: (statement) => guardInsert(plan, statement, conflicts) }),
    );
  }
  undo.push(subscribe(dataSource, subscriber.listening()), subscribe(dataSource, assigner.journal));
  return () => undo.forEach((step) => step());
}
