import type {
  EntityManager,
  EntityMetadata,
  EntitySubscriberInterface,
  ObjectLiteral,
  QueryRunner,
} from 'typeorm';
import { chunksOf } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import { dialectOf, driverOf, SUPPORTED_DRIVERS } from '../../dialects/index.js';
import type { ColumnPlan } from '../../planning/plan.js';
import type { Assigner } from '../assigner.js';
import { Attempt } from '../attempt.js';
import type { Row } from '../entity-values.js';
import { inTransaction, openTransactionOf } from '../in-transaction.js';
import type { IdGenSubscriber } from '../subscriber.js';
import { announceInserts } from '../typeorm/events.js';
import type { Relay } from './batch-writer.js';
import { GraphWriter } from './graph-writer.js';
import { Graph } from './graph.js';
import { saveTrees } from './typeorm-writer.js';

/** Bounds the memory that contexts and listeners' promises take. */
const ROWS_PER_STEP = 1000;

/** Inserts new rows and their cascades: values first, then few statements for each table. */
export async function insertAll(
  subscriber: IdGenSubscriber,
  manager: EntityManager,
  metadata: EntityMetadata,
  entities: readonly ObjectLiteral[],
  relay?: Relay,
): Promise<void> {
  const dialect = dialectOf(manager.connection);
  if (!dialect)
    throw unsupportedWrite(
      metadata.name,
      `insertAll runs on ${SUPPORTED_DRIVERS.join(', ')}, not on ${driverOf(manager.connection)}. Use save().`,
    );
  if (entities.length === 0) return;
  const { assigner } = subscriber;
  await assigner.ready(manager);
  const attempt = new Attempt(assigner);
  let isStored = false;
  let writer: GraphWriter | undefined;
  const joined = relay ? undefined : openTransactionOf(manager);

  const write = async (inside: EntityManager): Promise<void> => {
    const runner = inside.queryRunner!;
    const graph = new Graph(metadata, entities, runner);
    await graph.explore(dialect.syntax);
    const classes = new Set([metadata]);
    if (!graph.onlyTable || metadata.childEntityMetadatas.length > 0)
      for (const row of graph.rows) classes.add(row.metadata);
    if ([...classes].some(({ treeType }) => treeType))
      return saveTrees(runner, dialect.syntax, graph, metadata, entities);

    const others = runner.connection.subscribers.filter((other) => other !== subscriber);
    // A gapless number must see its whole batch, to lock its scopes in order.
    const isGapless = [...classes].some((entity) =>
      assigner.plans.get(entity)?.columns.some(({ source }) => source.generator.transactional),
    );
    const hasListeners = listens(classes, others, 'beforeInsert');
    const complete = async (rows: Row[]): Promise<void> => {
      attempt.add(rows);
      if (hasListeners) await subscriber.reserve(rows, inside);
      await (hasListeners
        ? announceInserts(runner, 'BeforeInsert', rows)
        : assignValues(assigner, rows, inside));
    };
    // Values that need neither other rows nor this connection are made while earlier rows are stored.
    const isIndependent = ({ source }: ColumnPlan): boolean =>
      !source.isCustom && !source.followsEveryUpdate;
    const overlaps =
      graph.onlyTable &&
      !hasListeners &&
      !isGapless &&
      [...classes].every((entity) => assigner.plans.get(entity)?.columns.every(isIndependent));
    if (!overlaps) {
      await relay?.previous;
      for (const rows of chunksOf(graph.rows, isGapless ? Infinity : ROWS_PER_STEP))
        await complete(rows);
    }
    writer = new GraphWriter(graph, dialect, runner, assigner.plans, relay?.writers);
    await writer.write(overlaps ? { complete, relay } : undefined);
    isStored = !!joined;
    if (listens(classes, others, 'afterInsert')) await announceAfterInsert(runner, graph.rows);
  };
  try {
    await inTransaction(manager, assigner.journal, write);
    attempt.stored(joined);
  } catch (error) {
    if (isStored) attempt.stored(joined);
    else {
      for (const undo of writer?.undo ?? []) undo();
      attempt.failed(error);
    }
    throw error;
  }
}

/** Values at hand go first: a batch keeps a context for each row alive, which grows the heap. */
async function assignValues(
  assigner: Assigner,
  rows: readonly Row[],
  manager: EntityManager,
): Promise<void> {
  const firstToWait = rows.findIndex((row) => !assigner.tryAssign(row, manager, 'insert'));
  if (firstToWait >= 0) await assigner.assign(rows.slice(firstToWait), manager, 'insert');
}

async function announceAfterInsert(runner: QueryRunner, rows: Iterable<Row>): Promise<void> {
  for (const chunk of chunksOf(rows, ROWS_PER_STEP))
    await announceInserts(runner, 'AfterInsert', chunk);
}

function listens(
  classes: Set<EntityMetadata>,
  subscribers: EntitySubscriberInterface[],
  event: 'beforeInsert' | 'afterInsert',
): boolean {
  return (
    subscribers.some((other) => event in other) ||
    [...classes].some((entity) => entity[`${event}Listeners`].length > 0)
  );
}
