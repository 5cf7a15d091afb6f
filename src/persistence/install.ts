import type { DataSource, EntitySubscriberInterface } from 'typeorm';
import { dialectOf } from '../dialects/index.js';
import { isBinaryUuid } from '../mapping/binary-uuid.js';
import type { CustomGenerators } from '../mapping/custom-generators.js';
import type { Mapping } from '../mapping/planner.js';
import { Assigner } from './assigner.js';
import { ConflictInserter } from './conflict-insert.js';
import { guardInsert } from './insert-guard.js';
import { RollbackJournal } from './rollback-journal.js';
import { IdGenSubscriber } from './subscriber.js';
import {
  interceptInserts,
  postponeEarlyForeignKeys,
  shareTransformers,
  treatNullKeysAsUnset,
} from './typeorm-internals.js';

export interface WritePath {
  readonly assigner: Assigner;
  readonly journal: RollbackJournal;
  readonly subscriber: EntitySubscriberInterface;
  uninstall(): void;
}

/** Hooks the plans into the data source's write path. */
export function installWritePath(
  dataSource: DataSource,
  { entities }: Mapping,
  custom: CustomGenerators,
): WritePath {
  const dialect = dialectOf(dataSource);
  const journal = new RollbackJournal(dialect);
  const assigner = new Assigner(entities, custom, journal);
  const subscriber = new IdGenSubscriber(assigner, journal);
  const conflicts = new ConflictInserter(dataSource, dialect?.syntax, assigner, journal);
  const undo: (() => void)[] = [];

  shareTransformers(dataSource, isBinaryUuid);
  postponeEarlyForeignKeys();
  for (const [metadata, plan] of entities) {
    const keys = [...plan.columns, ...(plan.identity ? [plan.identity] : [])]
      .map(({ column }) => column)
      .filter((column) => column.isPrimary);
    if (keys.length > 0) undo.push(treatNullKeysAsUnset(metadata, keys));
    undo.push(
      interceptInserts(dataSource, metadata, (statement) =>
        guardInsert(plan, statement, conflicts),
      ),
    );
  }
  const subscribers: EntitySubscriberInterface[] = [subscriber, journal];
  dataSource.subscribers.unshift(...subscribers);

  return {
    assigner,
    journal,
    subscriber,
    uninstall(): void {
      for (const step of undo) step();
      const others = dataSource.subscribers.filter((other) => !subscribers.includes(other));
      dataSource.subscribers.splice(0, Infinity, ...others);
    },
  };
}
