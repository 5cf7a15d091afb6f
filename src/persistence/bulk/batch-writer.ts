import type { BulkWriter } from '../../dialects/dialect.js';

/** Writes `items` in batches that stay within the writer's limits. */
export async function writeInBatches<Item>(
  writer: BulkWriter,
  width: number,
  items: Iterable<Item>,
  fill: (item: Item, cells: unknown[]) => void,
): Promise<void> {
  const emptyBatch = (): unknown[][] => Array.from({ length: width }, (): unknown[] => []);
  const cells = new Array<unknown>(width);
  let batch = emptyBatch();
  let rows = 0;
  let bytes = 0;
  for (const item of items) {
    fill(item, cells);
    let size = 0;
    for (const cell of cells) size += sizeOf(cell);
    if (rows === writer.maxRows || (rows > 0 && bytes + size > writer.maxBytes)) {
      await writer.write(batch);
      batch = emptyBatch();
      rows = bytes = 0;
    }
    for (let index = 0; index < width; index++) batch[index]!.push(cells[index]);
    rows++;
    bytes += size;
  }
  if (rows > 0) await writer.write(batch);
}

/** An upper bound on the bytes that a value takes on the wire. */
function sizeOf(cell: unknown): number {
  if (typeof cell === 'string') return cell.length * 3 + 4;
  if (typeof cell !== 'object' || cell === null) return 32;
  if (ArrayBuffer.isView(cell)) return cell.byteLength * 2 + 4;
  return Array.isArray(cell) ? cell.reduce((sum: number, item) => sum + sizeOf(item), 4) : 32;
}
