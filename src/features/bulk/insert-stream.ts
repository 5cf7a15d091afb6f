import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { ignore, settlesWithin } from '../../common/time-limit.js';
import { dialectOf } from '../../dialects/index.js';
import type { Pipeline } from '../../writing/pipeline.js';
import type { Outcome } from '../../writing/value-records.js';
import { onAbort, PATIENCE_MS, unlessAborted } from './abort.js';
import type { Turn } from './batch-writer.js';
import { ChunkReader, type RowSource } from './chunk-reader.js';
import { checkDriver, insertChunk } from './insert-all.js';
import { inStreamTransaction } from './stream-transaction.js';

export type { RowSource };

export interface Feed {
  readonly signal?: AbortSignal;
  readonly onProgress?: (count: number) => void;
}

type WriteChunk = (
  chunk: ObjectLiteral[],
  turn: Omit<Turn, 'check'> & { firstIndex: number },
) => Promise<unknown>;

/** Runs `insertAll` on chunk after chunk, in one transaction. */
export async function insertStream(
  pipeline: Pipeline,
  manager: EntityManager,
  metadata: EntityMetadata,
  source: RowSource,
  feed: Feed,
): Promise<number> {
  checkDriver(metadata);
  const { transactions } = pipeline.parts;
  const reader = new ChunkReader(source);
  // Fired by the caller's signal, or by the end of the transaction.
  const stop = new AbortController();
  const { signal } = stop;
  const unlink = onAbort(feed.signal, () => stop.abort(feed.signal!.reason));

  const writeAll = (runner: QueryRunner): Promise<number> => {
    const outcome: Outcome = { state: 'stored' };
    transactions.onRollback(runner, () => (outcome.state = 'void'), { survivesCommit: true });
    const checkTransaction = transactions.checkOf(runner);
    const check = (): void => {
      signal.throwIfAborted();
      checkTransaction();
    };
    const shared = { outcome, writers: new Map(), check, signal };
    return writeChunks(
      reader,
      { signal, onProgress: feed.onProgress },
      (chunk, turn) => insertChunk(pipeline, runner, metadata, chunk, { ...shared, ...turn }),
      // Only the caller's signal cancels a statement. When the transaction is ending, the cancel
      // request could hit its ROLLBACK.
      (writing) => (feed.signal?.aborted ? interrupt(pipeline, runner, writing) : undefined),
    );
  };

  try {
    if (manager.queryRunner?.isTransactionActive)
      return await transactions.within(manager, writeAll, (error) => stop.abort(error));
    signal.throwIfAborted();
    if (!(await unlessAborted(reader.hasRows(), signal))) return 0;
    return await inStreamTransaction(transactions, manager, stop, writeAll);
  } catch (error) {
    reader.close();
    throw error;
  } finally {
    unlink();
  }
}

async function interrupt(
  { parts }: Pipeline,
  runner: QueryRunner,
  writing: Promise<unknown>,
): Promise<void> {
  const { connection } = runner;
  // A data source without counters has no session.
  const session =
    parts.database?.session ??
    dialectOf(connection)!.openSession(connection, { timeoutMs: PATIENCE_MS, maxConnections: 1 });
  try {
    await (session.interrupt?.(runner, writing) ?? settlesWithin(writing, PATIENCE_MS));
  } finally {
    if (session !== parts.database?.session) await session.close();
  }
}

/** Resolves to the number of rows. However it ends, the source is closed. */
export function inChunks(source: RowSource, feed: Feed, write: WriteChunk): Promise<number> {
  return writeChunks(new ChunkReader(source), feed, write);
}

async function writeChunks(
  reader: ChunkReader,
  { signal, onProgress }: Feed,
  write: WriteChunk,
  stop?: (writing: Promise<unknown>) => Promise<void> | undefined,
): Promise<number> {
  let count = 0;
  let stored = 0;
  let writing: Promise<void> | undefined;
  let wasWriting = false;
  const unlink = onAbort(signal, () => (wasWriting = stored < count));
  try {
    for (;;) {
      signal?.throwIfAborted();
      // A source may stall for good, so a failure does not wait for it.
      const reading = new Promise<ObjectLiteral[]>((resolve, reject) => {
        writing?.catch(reject);
        reader.read().then(resolve, reject);
      });
      const chunk = await unlessAborted(reading, signal);
      if (chunk.length === 0 && writing) await unlessAborted(writing, signal);
      signal?.throwIfAborted();
      if (chunk.length === 0) return count;
      const [previous, reached] = [writing, (count += chunk.length)];
      const handedOver = new Promise<void>((handOver, reject) => {
        writing = write(chunk, { previous, handOver, firstIndex: reached - chunk.length })
          .finally(() => previous)
          .then(() => {
            stored = reached;
            if (!signal?.aborted) onProgress?.(reached);
          });
        writing.then(handOver, reject);
      });
      await unlessAborted(handedOver, signal);
    }
  } catch (error) {
    reader.close();
    const ended = Promise.allSettled([writing]);
    await unlessAborted(ended, signal).catch(ignore);
    if (wasWriting) await (stop?.(ended) ?? settlesWithin(ended, PATIENCE_MS)).catch(ignore);
    throw error;
  } finally {
    unlink();
  }
}
