import { timed } from './measure.js';
import { checkAndClear, closeAll, makeRow, makeRows, open, rowEntity, SEQUENCE } from './setup.js';

const [url, method, count] = process.argv.slice(2);
const Row = rowEntity('large');
const { ids, source } = await open({ type: 'postgres', url }, [Row], {
  columns: { 'large.id': SEQUENCE },
});
await ids.insertAll(Row, makeRows(30_000));
await checkAndClear(source, 'large', 30_000);

function* stream() {
  for (let index = 0; index < Number(count); index++) yield makeRow(index);
}

// Both make their rows within the time.
globalThis.gc!();
const before = process.memoryUsage().heapUsed;
let peak = before;
const watch = setInterval(() => (peak = Math.max(peak, process.memoryUsage().heapUsed)), 5);
const ms = await timed(() =>
  method === 'insertAll' ? ids.insertAll(Row, [...stream()]) : ids.insertStream(Row, stream()),
);
clearInterval(watch);
await checkAndClear(source, 'large', Number(count));
await closeAll();
console.log(JSON.stringify({ ms, megabytes: (peak - before) / 2 ** 20 }));
