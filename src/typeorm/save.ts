import type { QueryRunner } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject.js';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { getOrCreate } from '../common/collections.js';
import type { Write } from '../writing/write.js';
import { hooksOf } from './hooks.js';
import { patch } from './patch.js';
import {
  cameWithout,
  changesOf,
  type Chunk,
  isRuled,
  laterRowsOf,
  parentsOf,
  rowsOf,
  subjectsIn,
} from './saved-rows.js';

interface Broadcast {
  count: number;
  promises: Promise<unknown>[];
}

/** TypeORM's SubjectExecutor, which runs one `save`, or one chunk of it. */
interface Executor extends Chunk {
  readonly queryRunner: QueryRunner;
  readonly options?: { listeners?: boolean; reload?: boolean; chunk?: number };
  recompute(): void;
  broadcastBeforeEventsForAll(): Broadcast;
  updateSpecialColumnsInPersistedEntities(): void;
}

/** The executors of chunked saves that have not run yet. TypeORM builds all before it runs the first. */
const waitingChunks = new WeakMap<QueryRunner, Executor[]>();

/** Turns each `save` that writes an entity with hooks into a Write. */
export function interceptSaves(): void {
  patch(
    'Subject.recompute',
    Subject.prototype,
    (original: () => void) =>
      function () {
        // Only the call from Subject's constructor counts: if that sets an identifier, `save` looks
        // the row up and updates it.
        const isFirst = !this.entityWithFulfilledIds && (this.canBeInserted || this.canBeUpdated);
        const isNew = isFirst && this.entity && hooksOf(this.metadata)?.isNew(this.entity);
        original.call(this);
        if (isNew) this.identifier = undefined;
      },
  );
  const executor = SubjectExecutor.prototype as unknown as Executor;
  patch(
    'SubjectExecutor.execute',
    executor,
    (original: () => Promise<void>) =>
      function () {
        const chunks = [this, ...takeLaterChunks(this)];
        const isHooked = ({ metadata, entity }: Subject): boolean =>
          !!entity && !!hooksOf(metadata);
        const hooked =
          this.insertSubjects.find(isHooked) ??
          this.updateSubjects.find(isHooked) ??
          subjectsIn(chunks, isRuled)[0];
        return hooked
          ? hooksOf(hooked.metadata)!.save(writeOf(chunks, original))
          : original.call(this);
      },
  );
}

/** Lets the first chunk of a `save` know the others. */
export function noteChunks(): void {
  patch(
    'SubjectExecutor.validate',
    SubjectExecutor.prototype as unknown as Executor,
    (original: () => void) =>
      function () {
        if (this.options?.chunk)
          getOrCreate(waitingChunks, this.queryRunner, (): Executor[] => []).push(this);
        original.call(this);
      },
  );
}

function takeLaterChunks(executor: Executor): Executor[] {
  const waiting = waitingChunks.get(executor.queryRunner);
  if (!waiting?.includes(executor)) return [];
  const isSibling = ({ options }: Executor): boolean => options === executor.options;
  waitingChunks.set(
    executor.queryRunner,
    waiting.filter((other) => !isSibling(other)),
  );
  // On other databases than PostgreSQL, the chunks are built side by side, so the list is in no order.
  return waiting.filter((other) => other !== executor && isSibling(other));
}

function writeOf(chunks: Executor[], execute: () => Promise<void>): Write<void> {
  const executor = chunks[0]!;
  const { queryRunner: runner, options = {}, insertSubjects, updateSubjects } = executor;
  const isHeard = options.listeners !== false;
  const stayOffObjects = options.reload === false;
  const { inserts, updates } = rowsOf(executor);
  let calls = 0;
  let isStored = false;
  const refersToNewRow = ({ changeMaps }: Subject): boolean =>
    changeMaps.some(({ value }) => value instanceof Subject);
  return {
    runner,
    inserts,
    updates,
    later: laterRowsOf(chunks),
    parents: () => parentsOf(chunks),
    changesOf,
    cameWithout,
    // Without a reload, TypeORM never learns the key that another row of this save refers to.
    keys: {
      stayOffObjects,
      areNeeded: stayOffObjects && [...insertSubjects, ...updateSubjects].some(refersToNewRow),
    },
    callListeners: isHeard
      ? (): Promise<unknown> | undefined => {
          const { count, promises } = executor.broadcastBeforeEventsForAll();
          calls = count;
          return promises.length > 0 ? Promise.all(promises) : undefined;
        }
      : undefined,
    send(isChanged) {
      // The listeners have been called. A count above 0 has TypeORM look at the objects again.
      executor.broadcastBeforeEventsForAll = (): Broadcast => ({
        count: calls + Number(isChanged),
        promises: [],
      });
      if (isChanged && !isHeard) {
        for (const subject of insertSubjects) subject.recompute();
        executor.recompute();
      }
      // This is when TypeORM's own generated keys reach the objects.
      const fillObjects = executor.updateSpecialColumnsInPersistedEntities.bind(executor);
      executor.updateSpecialColumnsInPersistedEntities = (): void => {
        isStored = true;
        fillObjects();
      };
      return execute.call(executor);
    },
    isStoredDespite: () => isStored,
  };
}
