import { setImmediate as nextTurn } from 'node:timers/promises';
import { chunksOf } from '../../common/collections.js';
import { ignore, settlesWithin } from '../../common/time-limit.js';
import type { BulkWriter } from '../../storage/rows/row-writer.js';

/** Larger batches save little, and their garbage lives long enough to grow the heap. */
const BATCH_ROWS = 5000;
/** The database is idle until the first batch is encoded. */
const FIRST_BATCH_ROWS = 1000;
/**
 * How long an open statement waits for ids before it is ended: a full pooler needs its connection to fetch
 * them.
 */
const OPEN_WAIT_MS = 250;

/** How the batches of one `insertAll`, or of one chunk of a stream, get their turn on the connection. */
export interface Turn<Item = never> {
  /** Throws once the transaction is ending or the stream is aborted, so that no more rows are sent. */
  readonly check: () => void;
  /** Ends a wait for the application's listeners. */
  readonly signal?: AbortSignal;
  /** Settles once the stream's previous chunk is stored. Until then, the connection is busy. */
  readonly previous?: Promise<unknown>;
  /** Tells the stream that this chunk's last batch is on its way, so that it can read and encode the next chunk. */
  readonly handOver?: () => void;
  /** Gives a batch its values just before it is encoded. */
  readonly generate?: (items: readonly Item[]) => Promise<void>;
}

/**
 * Writes `items` in batches, and encodes each while the database is storing the previous one. After a
 * failure it iterates `items` again, to pass the failed statement's items to `blame`.
 */
export async function writeInBatches<Item>(
  writer: BulkWriter,
  width: number,
  items: Iterable<Item>,
  fill: (item: Item, cells: unknown[]) => void,
  { check, previous, handOver, generate }: Turn<Item>,
  blame: (error: unknown, suspects: Item[]) => void,
): Promise<void> {
  let sending = previous;
  // The items of the latest statement.
  let [first, end] = [0, 0];
  const fail = (error: unknown): never => {
    const suspects = [...items].slice(first, end);
    const row = writer.failedRow?.(error);
    blame(error, row ? suspects.slice(row - 1, row) : suspects);
    throw error;
  };
  const start = async (send: () => Promise<unknown>, rowCount = 0): Promise<void> => {
    await sending;
    check();
    if (!writer.isOpen?.()) first = end;
    end += rowCount;
    sending = send().catch(fail);
    // The send may fail while the next batch is encoded, before anybody awaits it.
    sending.catch(ignore);
    await Promise.race([sending, nextTurn()]);
  };
  const awaitValues = async (values: Promise<void>): Promise<void> => {
    const areLate = writer.isOpen?.() && !(await settlesWithin(values, OPEN_WAIT_MS));
    try {
      if (areLate) await start(() => writer.end!());
    } finally {
      await values;
    }
  };
  try {
    for (const chunk of chunksOf(items, BATCH_ROWS, sending ? BATCH_ROWS : FIRST_BATCH_ROWS)) {
      if (generate) await awaitValues(generate(chunk));
      for (const batch of batchesOf(writer.maxBytes, width, chunk, fill))
        for (const send of writer.prepare(batch)) await start(send, send.rowCount);
      // Yield to the event loop, or the rows written to an open statement would not be sent.
      if (writer.isOpen?.()) await sending;
    }
    if (writer.isOpen?.()) await start(() => writer.end!());
    handOver?.();
    await sending;
  } catch (error) {
    // The batch in flight must end before the caller's rollback is sent.
    await sending?.catch(ignore);
    await writer.end?.(true);
    throw error;
  }
}

/** The cells of `items`, one array for each column, cut wherever they would pass `maxBytes`. */
export function batchesOf<Item>(
  maxBytes: number,
  width: number,
  items: readonly Item[],
  fill: (item: Item, cells: unknown[], row: number) => void,
): unknown[][][] {
  const columns = Array.from({ length: width }, () => new Array<unknown>(items.length));
  const cells = new Array<unknown>(width);
  const starts: number[] = [];
  let bytes = Infinity;
  for (let row = 0; row < items.length; row++) {
    fill(items[row]!, cells, row);
    for (let index = 0; index < width; index++) columns[index]![row] = cells[index];
    const size = sizeOf(cells);
    if ((bytes += size) <= maxBytes) continue;
    starts.push(row);
    bytes = size;
  }
  if (starts.length === 1) return [columns];
  return starts.map((start, at) => columns.map((column) => column.slice(start, starts[at + 1])));
}

/** An upper bound on the bytes that values take on the wire. */
function sizeOf(cells: readonly unknown[]): number {
  let size = 0;
  for (const cell of cells) {
    if (typeof cell === 'string') size += cell.length * 3 + 4;
    else if (typeof cell !== 'object') size += 32;
    else if (ArrayBuffer.isView(cell)) size += cell.byteLength * 2 + 4;
    else size += Array.isArray(cell) ? sizeOf(cell) + 4 : 32;
  }
  return size;
}
