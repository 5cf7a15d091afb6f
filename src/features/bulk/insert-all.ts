import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { chunksOf } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import { dialectOf, driverOf, SUPPORTED_DRIVERS } from '../../dialects/index.js';
import type { ColumnPlan } from '../../planning/plan.js';
import type { BulkWriter } from '../../storage/rows/row-writer.js';
import { linkedRow } from '../../writing/cascades.js';
import { entitiesOf, type Row } from '../../writing/entity-values.js';
import { announceInserts, hasListener } from '../../writing/listeners.js';
import type { Pipeline } from '../../writing/pipeline.js';
import { endedError, openTransactionOf } from '../../writing/transactions.js';
import type { Outcome } from '../../writing/value-records.js';
import type { WriteRequest } from '../../writing/write-request.js';
import { unlessAborted } from './abort.js';
import type { Turn } from './batch-writer.js';
import { blameAmong } from './failed-row.js';
import { GraphWriter } from './graph-writer.js';
import { Graph, type Link } from './graph.js';
import { saveTrees } from './typeorm-writer.js';
import { type Generate, takeValuesInBatches, withValuesInBatches } from './values-in-batches.js';

/** Bounds the memory that listeners' promises take. */
const ROWS_PER_STEP = 1000;

/** What the chunks of one stream share, and how this one follows the one before. */
export interface StreamChunk extends Turn {
  /** The index of its first row in the stream. */
  readonly firstIndex: number;
  readonly outcome: Outcome;
  readonly writers: Map<EntityMetadata, Promise<BulkWriter>>;
}

/** Inserts new rows and their cascades: values first, then few statements for each table. */
export async function insertAll(
  pipeline: Pipeline,
  manager: EntityManager,
  metadata: EntityMetadata,
  entities: readonly ObjectLiteral[],
): Promise<void> {
  checkDriver(metadata);
  if (entities.length === 0) return;
  // Join the caller's transaction synchronously: after any `await`, it may have ended.
  if (!manager.queryRunner?.isTransactionActive) await pipeline.ready(manager, [{ metadata }]);
  const { transactions } = pipeline.parts;
  const ownsTransaction = !openTransactionOf(manager);
  await transactions.within(manager, (runner) =>
    insertChunk(pipeline, runner, metadata, entities, {
      check: transactions.checkOf(runner),
      ownsTransaction,
    }),
  );
}

export function checkDriver({ connection, name }: EntityMetadata): void {
  if (!dialectOf(connection))
    throw unsupportedWrite(
      name,
      `insertAll runs on ${SUPPORTED_DRIVERS.join(', ')}, not on ${driverOf(connection)}. Use save().`,
    );
}

/** The runner must be in a transaction. */
export async function insertChunk(
  pipeline: Pipeline,
  runner: QueryRunner,
  metadata: EntityMetadata,
  entities: readonly ObjectLiteral[],
  {
    check,
    signal,
    previous,
    handOver,
    firstIndex = 0,
    outcome,
    writers,
    ownsTransaction,
  }: Turn & Partial<StreamChunk> & Pick<WriteRequest, 'ownsTransaction'>,
): Promise<void> {
  const dialect = dialectOf(runner.connection)!;
  const { plans, transactions } = pipeline.parts;
  const graph = new Graph(metadata, entities, runner);
  const blame = blameAmong(graph.rows, firstIndex);
  await pipeline.ready(runner.manager, graph.rows);
  if (!graph.onlyTable) await previous;
  check();
  await graph.explore(dialect.syntax);
  const classes = entitiesOf(graph.rows);
  if (classes.some(({ treeType }) => treeType))
    return saveTrees(runner, dialect.syntax, graph, metadata, entities, check);

  const isHeard = (event: 'beforeInsert' | 'afterInsert'): boolean =>
    classes.some((entity) => hasListener(entity, event));
  const broadcastsOf = (event: 'beforeInsert' | 'afterInsert'): (() => Promise<void>)[] =>
    Array.from(
      chunksOf(isHeard(event) ? graph.rows : [], ROWS_PER_STEP),
      (chunk) => () => unlessAborted(announceInserts(runner, event, chunk), signal),
    );
  // Values that need neither other rows nor this connection are generated while the previous chunk is stored.
  const isIndependent = ({ source }: ColumnPlan): boolean =>
    !source.isCustom && !source.followsEveryUpdate && !source.generator.transactional;
  const overlaps =
    graph.onlyTable &&
    !isHeard('beforeInsert') &&
    classes.every((entity) => plans.get(entity)?.columns.every(isIndependent));
  if (!overlaps) await previous;
  check();

  const writer = new GraphWriter(graph, dialect, runner, plans, check, blame, writers);
  const store = async (generate?: Generate): Promise<void> => {
    const undo = (): void => writer.undo.forEach((step) => step());
    try {
      await writer.write(overlaps ? { previous, handOver, generate } : undefined);
    } catch (error) {
      undo();
      throw error;
    }
    // A rollback frees these ids. If a cascaded object kept its id, a retry could match it to another row.
    if (dialect.rollsBackIdentity && !graph.onlyTable && writer.undo.length > 0)
      transactions.onRollback(runner, undo, { survivesCommit: false });
  };
  const request: WriteRequest<void> = {
    manager: runner.manager,
    inserts: graph.rows,
    later:
      graph.storedChildren.length > 0
        ? { inserts: [], updates: graph.storedChildren.map(storedChildRow) }
        : undefined,
    parents: () => graph.storedParents,
    changesOf: (row) => graph.changesOf(row),
    broadcasts: broadcastsOf('beforeInsert'),
    isImport: true,
    keys: { areNeeded: true },
    outcome,
    ownsTransaction,
    send: () => store(),
  };
  // In the caller's transaction, a value that cannot be generated must fail before any row is sent.
  const ours = classes.flatMap((entity) => plans.get(entity) ?? []);
  await (overlaps && ownsTransaction && takeValuesInBatches(pipeline, ours)
    ? withValuesInBatches(pipeline, request, store)
    : pipeline.run(request));
  if (!isHeard('afterInsert')) return;
  for (const broadcast of broadcastsOf('afterInsert')) await broadcast();
  // A listener may have swallowed an error that has undone these rows.
  check();
  if (await dialect.isAborted?.(runner)) throw endedError();
}

function storedChildRow({ relation, from, to }: Link): Row {
  const key = relation.inverseEntityMetadata.getEntityIdMap(to as ObjectLiteral)!;
  return linkedRow(relation.inverseRelation!, key, from);
}
