import type { ObjectLiteral } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import { checkEntity } from '../../writing/entity-values.js';

/** Two chunks are held at a time. Many more rows would outlive V8's young generation, and grow the heap. */
const ROWS_PER_CHUNK = 2500;

export type RowSource<Item = unknown> = Iterable<Item> | AsyncIterable<Item>;

export class ChunkReader {
  private readonly rows: Iterator<unknown> | AsyncIterator<unknown>;
  private readonly isAsync: boolean;
  private count = 0;
  private ahead?: ObjectLiteral[];
  private isOver = false;
  private isClosed = false;

  constructor(private readonly source: RowSource) {
    this.isAsync = Symbol.asyncIterator in source;
    this.rows =
      Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  /** Reads the first chunk ahead. */
  async hasRows(): Promise<boolean> {
    return (this.ahead = await this.read()).length > 0;
  }

  async read(): Promise<ObjectLiteral[]> {
    const chunk = this.ahead ?? [];
    this.ahead = undefined;
    while (!this.isOver && chunk.length < ROWS_PER_CHUNK) {
      const next = this.rows.next();
      const { done, value } = (this.isAsync ? await next : next) as {
        done?: boolean;
        value: unknown;
      };
      if ((this.isOver ||= !!done)) break;
      checkEntity(value, this.count++);
      chunk.push(value);
    }
    return chunk;
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = this.isOver = true;
    // Not awaited: an async generator, such as a stream's iterator, answers `return()` only once its pending read ends.
    void (async (): Promise<unknown> => this.rows.return?.())().catch(ignore);
    (this.source as { destroy?(): void }).destroy?.();
  }
}
