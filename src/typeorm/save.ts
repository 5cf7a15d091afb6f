import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject.js';
import { getOrCreate } from '../common/collections.js';
import { isCheckedAtOnce } from '../writing/cascades.js';
import { entitiesOf, type Row } from '../writing/entity-values.js';
import { type EntityEvent, hasListener } from '../writing/listeners.js';
import type { Pipeline } from '../writing/pipeline.js';
import type { WriteRequest } from '../writing/write-request.js';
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
import { bringsNoValue, type PathOf } from './write-path.js';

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

const EVENTS: readonly { subjects: keyof Chunk; event: EntityEvent }[] = [
  { subjects: 'insertSubjects', event: 'beforeInsert' },
  { subjects: 'updateSubjects', event: 'beforeUpdate' },
  { subjects: 'removeSubjects', event: 'beforeRemove' },
  { subjects: 'softRemoveSubjects', event: 'beforeSoftRemove' },
  { subjects: 'recoverSubjects', event: 'beforeRecover' },
];

/** The executors of chunked saves that have not run yet. TypeORM builds all before it runs the first. */
const waitingChunks = new WeakMap<QueryRunner, Set<Executor>>();

/** Reports to the pipeline what the events of a `save` omit: which rows belong to it, and its failure. */
export function wrapSaves(wrappers: Wrappers, pipeline: Pipeline, pathOf: PathOf): void {
  wrappers.wantedFor('Taking values back after a failed save')(
    'SubjectExecutor.execute',
    (original: () => Promise<void>) =>
      function (this: Executor) {
        const chunks = [this, ...takeLaterChunks(this)];
        const isPlanned = (subject: Subject): subject is Subject & Row =>
          !!subject.entity && !!pathOf(subject.metadata);
        const inserts = this.insertSubjects.filter(isPlanned);
        if (needsSteps(chunks, inserts, pathOf))
          return pipeline.run(requestOf(chunks, pathOf, original));
        // Skip the broadcast: once any subscriber is called, even ours, TypeORM diffs all objects again.
        if (inserts.length > 0 || (this.updateSubjects.some(isPlanned) && !isListenedTo(this)))
          skipListeners(this, false);
        return inserts.length > 0
          ? pipeline.watch(this.queryRunner.manager, inserts, () => original.call(this))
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

/** The other waiting chunks of the same `save`, unordered: except on PostgreSQL, they are built concurrently. */
function takeLaterChunks(executor: Executor): Executor[] {
  const waiting = waitingChunks.get(executor.queryRunner);
  if (!waiting?.delete(executor)) return [];
  const siblings = [...waiting].filter(({ options }) => options === executor.options);
  for (const sibling of siblings) waiting.delete(sibling);
  return siblings;
}

/** Whether a `save` needs more than TypeORM's own steps. `inserts` are its new objects that have a plan. */
function needsSteps(chunks: Executor[], inserts: readonly Row[], pathOf: PathOf): boolean {
  const executor = chunks[0]!;
  const needsValue = ({ metadata, entity }: Row): boolean => {
    const path = pathOf(metadata)!;
    return path.needsValuesAhead || !bringsNoValue(path, entity);
  };
  const takesUpdate = ({ metadata, entity }: Subject): boolean => {
    const path = entity && pathOf(metadata);
    // A plain object that is saved through a base entity may update a subclass's row.
    return !!path && (path.pipeline.takesUpdates(path.plan) || !!metadata.childEntityMetadatas[0]);
  };
  if (inserts.some(needsValue) || executor.updateSubjects.some(takesUpdate)) return true;
  // Later chunks may supply keys. Listeners, and a save with `reload: false`, may need keys before the INSERT.
  const mayNeedKeys = chunks.length > 1 || executor.options?.reload === false;
  return (
    (inserts.length > 0 && (mayNeedKeys || isListenedTo(executor))) ||
    subjectsIn(chunks, (subject) => isInWatchedTable(subject, pathOf)).length > 0
  );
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
  const { inserts, updates } = rowsOf(executor, pathOf);
  return {
    manager: queryRunner.manager,
    inserts,
    updates,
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
      // The pipeline has already called the listeners.
      skipListeners(executor, isChanged || isListenedTo(executor));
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

function refersToNewRow({ changeMaps }: Subject): boolean {
  return changeMaps.some(({ value }) => isSubject(value));
}

function isListenedTo(chunk: Chunk): boolean {
  return EVENTS.some(
    ({ subjects, event }) =>
      chunk[subjects].length > 0 &&
      entitiesOf(chunk[subjects]).some((metadata) => hasListener(metadata, event)),
  );
}

/** Turns off the executor's before-events. `mayHaveChanged` still makes TypeORM diff the objects again. */
function skipListeners(executor: Executor, mayHaveChanged: boolean): void {
  executor.broadcastBeforeEventsForAll = (): Broadcast => ({
    count: Number(mayHaveChanged),
    promises: [],
  });
}

/**
 * TypeORM may insert a row before the one that its nullable foreign key refers to. It relies on the
 * referenced key being unknown, and sets the foreign key in a later UPDATE. Our keys are known before the
 * INSERT, so we hold the foreign key back for the same UPDATE.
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
