import { setImmediate as nextTurn } from 'node:timers/promises';
import { chunksOf } from '../../common/collections.js';
import { ignore } from '../../common/time-limit.js';
import type { BulkWriter } from '../../storage/dialect.js';

/** Larger batches save little, and their garbage lives long enough to grow the heap. */
const MAX_ROWS = 2000;

/** Writes `items` in batches, and completes and encodes each while the database is storing the one before. */
export async function writeInBatches<Item>(
  writer: BulkWriter,
  width: number,
  items: Iterable<Item>,
  fill: (item: Item, cells: unknown[]) => void,
  complete?: (chunk: Item[]) => Promise<void>,
): Promise<void> {
  let sending: Promise<unknown> | undefined;
  try {
    for (const chunk of chunksOf(items, MAX_ROWS)) {
      await complete?.(chunk);
      for (const batch of batchesOf(writer.maxBytes, width, chunk, fill)) {
        for (const send of writer.prepare(batch)) {
          await sending;
          sending = send();
          // It may fail while the next chunk is completed.
          sending.catch(ignore);
          await Promise.race([sending, nextTurn()]);
        }
      }
    }
    await sending;
  } finally {
    // A rollback must not overtake it.
    await sending?.catch(ignore);
  }
}

export function* batchesOf<Item>(
  maxBytes: number,
  width: number,
  items: Iterable<Item>,
  fill: (item: Item, cells: unknown[]) => void,
): Generator<unknown[][]> {
  const emptyBatch = (): unknown[][] => Array.from({ length: width }, (): unknown[] => []);
  const cells = new Array<unknown>(width);
  let batch = emptyBatch();
  let rows = 0;
  let bytes = 0;
  for (const item of items) {
    fill(item, cells);
    let size = 0;
    for (const cell of cells) size += sizeOf(cell);
    if (rows > 0 && bytes + size > maxBytes) {
      yield batch;
      batch = emptyBatch();
      rows = bytes = 0;
    }
    for (let index = 0; index < width; index++) batch[index]!.push(cells[index]);
    rows++;
    bytes += size;
  }
  if (rows > 0) yield batch;
}

/** An upper bound on the bytes that a value takes on the wire. */
function sizeOf(cell: unknown): number {
  if (typeof cell === 'string') return cell.length * 3 + 4;
  if (typeof cell !== 'object' || cell === null) return 32;
  if (ArrayBuffer.isView(cell)) return cell.byteLength * 2 + 4;
  return Array.isArray(cell) ? cell.reduce((sum: number, item) => sum + sizeOf(item), 4) : 32;
}
