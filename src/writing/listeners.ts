import type { DataSource, EntityMetadata, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { WATCHES_ONLY } from '../storage/sql/statements.js';
import type { Row } from './entity-values.js';

/**
 * A `listenTo` value that matches many entities, since TypeORM calls `isPrototypeOf` on it. With one
 * subscriber for each entity, every other entity's events would have to check them all.
 */
export function anyOf(isWanted: (target: unknown) => boolean): string {
  return { isPrototypeOf: isWanted } as unknown as string;
}

/** Where an entity's metadata keeps its listeners of each event. */
const LISTENERS = {
  beforeInsert: 'beforeInsertListeners',
  beforeUpdate: 'beforeUpdateListeners',
  beforeRemove: 'beforeRemoveListeners',
  beforeSoftRemove: 'beforeSoftRemoveListeners',
  beforeRecover: 'beforeRecoverListeners',
  afterInsert: 'afterInsertListeners',
} as const;

export type EntityEvent = keyof typeof LISTENERS;

export const NO_ENTITY = anyOf(() => false);

/** 0 outside a transaction, and one more for each savepoint. */
export function transactionDepth(runner: QueryRunner): number {
  return (runner as unknown as { transactionDepth: number }).transactionDepth;
}

/** Calls the listeners and subscribers of one of TypeORM's events. */
export function broadcast(
  runner: QueryRunner,
  event: string,
  ...details: unknown[]
): Promise<void> {
  const broadcaster = runner.broadcaster as unknown as {
    broadcast(...args: unknown[]): Promise<void>;
  };
  return broadcaster.broadcast(event, ...details);
}

/** Runs entity listeners and subscribers, all started in one tick as `save` does. */
export async function announceInserts(
  { broadcaster }: QueryRunner,
  event: 'beforeInsert' | 'afterInsert',
  rows: readonly Row[],
): Promise<void> {
  const result = { count: 0, promises: [] } as unknown as Parameters<
    typeof broadcaster.broadcastBeforeInsertEvent
  >[0];
  for (const { metadata, entity } of rows)
    if (event === 'beforeInsert') broadcaster.broadcastBeforeInsertEvent(result, metadata, entity);
    else
      broadcaster.broadcastAfterInsertEvent(
        result,
        metadata,
        entity,
        metadata.getEntityIdMap(entity),
      );
  await Promise.all(result.promises);
}

/** Whether one of the application's subscribers listens to this event of an entity. */
export function hasSubscriber({ connection, target }: EntityMetadata, event: EntityEvent): boolean {
  return connection.subscribers.some((subscriber) => {
    if (!subscriber[event] || WATCHES_ONLY in subscriber) return false;
    const wanted = subscriber.listenTo?.();
    // eslint-disable-next-line no-prototype-builtins -- TypeORM asks in the same way.
    return !wanted || wanted === Object || wanted === target || wanted.isPrototypeOf(target);
  });
}

/** Whether an entity listener, or one of the application's subscribers, listens to this event. */
export function hasListener(metadata: EntityMetadata, event: EntityEvent): boolean {
  return metadata[LISTENERS[event]].length > 0 || hasSubscriber(metadata, event);
}

/** Puts a subscriber before the application's. Returns the function that takes it out. */
export function subscribe(
  dataSource: DataSource,
  subscriber: EntitySubscriberInterface,
): () => void {
  const { subscribers } = dataSource;
  subscribers.unshift(subscriber);
  return () =>
    void subscribers.splice(0, Infinity, ...subscribers.filter((other) => other !== subscriber));
}
