import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import { checkEntity } from '../entity-values.js';
import { inTransaction } from '../in-transaction.js';
import type { IdGenSubscriber } from '../subscriber.js';
import type { Relay } from './batch-writer.js';
import { insertAll } from './insert-all.js';

/** Two are held at a time. Many more rows would outlive V8's young generation, and grow the heap. */
const ROWS_PER_CHUNK = 2500;

export type RowSource<Item = unknown> = Iterable<Item> | AsyncIterable<Item>;

export interface Feed {
  readonly signal?: AbortSignal;
  readonly onProgress?: (count: number) => void;
}

/** Runs `insertAll` on chunk after chunk, in one transaction. */
export function insertStream(
  subscriber: IdGenSubscriber,
  manager: EntityManager,
  metadata: EntityMetadata,
  source: RowSource,
  feed: Feed,
): Promise<number> {
  const { journal, streams } = subscriber.assigner;
  return inTransaction(manager, journal, async (inside) => {
    const runner = inside.queryRunner!;
    const fate = { isStored: true, isVoid: false };
    journal.record(runner, () => (fate.isVoid = true), { survivesCommit: true });
    streams.set(runner, fate);
    try {
      return await inChunks(source, feed, (chunk, relay) =>
        insertAll(subscriber, inside, metadata, chunk, relay),
      );
    } finally {
      streams.delete(runner);
    }
  });
}

/** Resolves to the number of rows. However it ends, the source is closed and no write is left running. */
export async function inChunks(
  source: RowSource,
  { signal, onProgress }: Feed,
  write: (chunk: ObjectLiteral[], relay: Relay) => Promise<unknown>,
): Promise<number> {
  const reader = new ChunkReader(source);
  let count = 0;
  const writers: Relay['writers'] = new Map();
  let writing: Promise<void> | undefined;
  let interrupt: (reason: unknown) => void = ignore;
  const abort = (): void => interrupt(signal!.reason);
  signal?.addEventListener('abort', abort);
  try {
    for (;;) {
      signal?.throwIfAborted();
      // A source may stall for good, so a failure does not wait for it.
      const chunk = await new Promise<ObjectLiteral[]>((resolve, reject) => {
        interrupt = reject;
        writing?.catch(reject);
        reader.read().then(resolve, reject);
      });
      if (chunk.length === 0) await writing;
      signal?.throwIfAborted();
      if (chunk.length === 0) return count;
      const [previous, reached] = [writing, (count += chunk.length)];
      await new Promise<void>((handOver, reject) => {
        writing = write(chunk, { previous, writers, handOver })
          .finally(() => previous)
          .then(() => onProgress?.(reached));
        writing.then(handOver, reject);
      });
    }
  } catch (error) {
    reader.close();
    await writing?.catch(ignore);
    throw error;
  } finally {
    signal?.removeEventListener('abort', abort);
  }
}

class ChunkReader {
  private readonly rows: Iterator<unknown> | AsyncIterator<unknown>;
  private readonly isAsync: boolean;
  private count = 0;

  constructor(private readonly source: RowSource) {
    this.isAsync = Symbol.asyncIterator in source;
    this.rows =
      Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  async read(): Promise<ObjectLiteral[]> {
    const chunk: ObjectLiteral[] = [];
    while (chunk.length < ROWS_PER_CHUNK) {
      const next = this.rows.next();
      const { done, value } = (this.isAsync ? await next : next) as {
        done?: boolean;
        value: unknown;
      };
      if (done) break;
      checkEntity(value, this.count++);
      chunk.push(value);
    }
    return chunk;
  }

  close(): void {
    // A generator that is waiting answers only when its wait ends, and a stream's iterator is one.
    void (async (): Promise<unknown> => this.rows.return?.())().catch(ignore);
    (this.source as { destroy?(): void }).destroy?.();
  }
}
