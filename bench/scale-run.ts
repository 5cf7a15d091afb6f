import { timed } from './measure.js';
import { checkAndClear, closeAll, makeRow, open, rowEntity, SEQUENCE } from './setup.js';

const [url, method, count] = process.argv.slice(2);
const Row = rowEntity('large');
const { ids, source } = await open({ type: 'postgres', url }, [Row], {
  columns: { 'large.id': SEQUENCE },
});

function* stream(rows: number) {
  for (let index = 0; index < rows; index++) yield makeRow(index);
}

// Both make their rows within the time.
const insert = (rows: number) =>
  method === 'insertAll'
    ? ids.insertAll(Row, [...stream(rows)])
    : ids.insertStream(Row, stream(rows));

await insert(30_000);
await checkAndClear(source, 'large', 30_000);
globalThis.gc!();
const before = process.memoryUsage().heapUsed;
let peak = before;
const watch = setInterval(() => (peak = Math.max(peak, process.memoryUsage().heapUsed)), 5);
const ms = await timed(() => insert(Number(count)));
clearInterval(watch);
await checkAndClear(source, 'large', Number(count));
await closeAll();
console.log(JSON.stringify({ ms, megabytes: (peak - before) / 2 ** 20 }));
