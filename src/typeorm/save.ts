import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { getOrCreate } from '../common/collections.js';
import { isCheckedAtOnce } from '../writing/cascades.js';
import { type EntityEvent, hasListener } from '../writing/listeners.js';
import type { WriteRequest } from '../writing/write-request.js';
import type { PathOf } from './feature.js';
import { markPrepared } from './prepared.js';
import {
  cameWithout,
  changesOf,
  type Chunk,
  isInWatchedTable,
  isSubject,
  laterRowsOf,
  parentsOf,
  rowsOf,
  subjectsIn,
} from './saved-rows.js';
import type { Wrap, Wrappers } from './wrappers.js';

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

const EVENTS: readonly [keyof Chunk, EntityEvent][] = [
  ['insertSubjects', 'beforeInsert'],
  ['updateSubjects', 'beforeUpdate'],
  ['removeSubjects', 'beforeRemove'],
  ['softRemoveSubjects', 'beforeSoftRemove'],
  ['recoverSubjects', 'beforeRecover'],
];

/** The executors of chunked saves that have not run yet. TypeORM builds all before it runs the first. */
const waitingChunks = new WeakMap<QueryRunner, Set<Executor>>();

/** Tells the pipeline what no event of a `save` does: which rows belong to it, and that it failed. */
export function wrapSaves(wrappers: Wrappers, pathOf: PathOf): void {
  wrappers.wantedFor('Taking values back after a failed save')(
    'SubjectExecutor.execute',
    (original: () => Promise<void>) =>
      function (this: Executor) {
        const chunks = [this, ...takeLaterChunks(this)];
        const isPlanned = ({ metadata, entity }: Subject): boolean =>
          !!entity && !!pathOf(metadata);
        const planned =
          this.insertSubjects.find(isPlanned) ??
          this.updateSubjects.find(isPlanned) ??
          subjectsIn(chunks, (subject) => isInWatchedTable(subject, pathOf))[0];
        return planned
          ? pathOf(planned.metadata)!.pipeline.run(requestOf(chunks, pathOf, original))
          : original.call(this);
      },
    [
      'SubjectExecutor.broadcastBeforeEventsForAll',
      'SubjectExecutor.updateSpecialColumnsInPersistedEntities',
    ],
  );
  wrappers.wantedFor('Saving an assigned key without looking it up')(
    'Subject.recompute',
    (original: () => void) =>
      function (this: Subject) {
        // Only the call from Subject's constructor counts: if that sets an identifier, `save` looks
        // the row up and updates it.
        const isFirst = !this.entityWithFulfilledIds && (this.canBeInserted || this.canBeUpdated);
        const path = isFirst && this.entity && pathOf(this.metadata);
        const isNew = path && path.pipeline.parts.records.isNew(path.plan.keys, this.entity!);
        original.call(this);
        if (isNew) this.identifier = undefined;
      },
  );
  wrappers.wantedFor('Saving new rows that refer to each other')(
    'Subject.createValueSetAndPopChangeMap',
    (original: () => ObjectLiteral) =>
      function (this: Subject) {
        const values = withoutEarlyKeys(this, pathOf, original);
        if (this.entity && pathOf(this.metadata)) markPrepared(values);
        return values;
      },
  );
}

/** For features that must know a `save`'s later chunks while its first is written. */
export function noteChunks(wrap: Wrap): void {
  wrap(
    'SubjectExecutor.validate',
    (original: () => void) =>
      function (this: Executor) {
        if (this.options?.chunk)
          getOrCreate(waitingChunks, this.queryRunner, () => new Set<Executor>()).add(this);
        original.call(this);
      },
    [
      'SubjectExecutor.execute',
      'Subject.createValueSetAndPopChangeMap',
      'InsertQueryBuilder.execute',
    ],
  );
}

/** In no order: on other databases than PostgreSQL, the chunks are built side by side. */
function takeLaterChunks(executor: Executor): Executor[] {
  const waiting = waitingChunks.get(executor.queryRunner);
  if (!waiting?.delete(executor)) return [];
  const siblings = [...waiting].filter(({ options }) => options === executor.options);
  for (const sibling of siblings) waiting.delete(sibling);
  return siblings;
}

function requestOf(
  chunks: Executor[],
  pathOf: PathOf,
  execute: () => Promise<void>,
): WriteRequest<void> {
  const executor = chunks[0]!;
  const { queryRunner, options = {}, insertSubjects, updateSubjects } = executor;
  const isHeard = options.listeners !== false;
  const stayOffObjects = options.reload === false;
  let isStored = false;
  const refersToNewRow = ({ changeMaps }: Subject): boolean =>
    changeMaps.some(({ value }) => isSubject(value));
  return {
    manager: queryRunner.manager,
    ...rowsOf(executor, pathOf),
    later: laterRowsOf(chunks, pathOf),
    parents: () => parentsOf(chunks),
    changesOf,
    cameWithout,
    // Without a reload, TypeORM never learns the key that another row of this save refers to.
    keys: {
      stayOffObjects,
      areNeeded: stayOffObjects && [...insertSubjects, ...updateSubjects].some(refersToNewRow),
    },
    skipsGenerators: !isHeard,
    broadcasts: isHeard ? [() => Promise.all(executor.broadcastBeforeEventsForAll().promises)] : [],
    send(isChanged) {
      // The listeners have been called. A count above 0 has TypeORM look at the objects again.
      executor.broadcastBeforeEventsForAll = (): Broadcast => ({
        count: Number(isChanged || isListenedTo(executor)),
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
    isStored: () => isStored,
  };
}

function isListenedTo(chunk: Chunk): boolean {
  return EVENTS.some(([subjects, event]) =>
    chunk[subjects].some(({ metadata }) => hasListener(metadata, event)),
  );
}

/**
 * TypeORM may insert a row before the one that its nullable foreign key refers to. It counts on
 * that key being unknown, and sets it afterwards. Ours are known early, so we ask for the same.
 */
function withoutEarlyKeys(
  subject: Subject,
  pathOf: PathOf,
  createValueSet: () => ObjectLiteral,
): ObjectLiteral {
  const isEarly = ({ relation, value }: Subject['changeMaps'][number]): boolean =>
    relation !== undefined &&
    isSubject(value) &&
    pathOf(value.metadata) !== undefined &&
    value.mustBeInserted &&
    !value.insertedValueSet &&
    isCheckedAtOnce(relation) &&
    relation.joinColumns.every((column) => column.isNullable && column.isUpdate);
  if (!subject.changeMaps.some(isEarly)) return createValueSet.call(subject);
  const early = subject.changeMaps.filter(isEarly);
  subject.changeMaps = subject.changeMaps.filter((change) => !early.includes(change));
  const values = createValueSet.call(subject);
  subject.changeMaps.push(...early);
  subject.canBeUpdated = true;
  // TypeORM skips the update of a row that it looked for by its supplied key and did not find.
  if (!subject.databaseEntity) subject.databaseEntityLoaded = false;
  return values;
}
