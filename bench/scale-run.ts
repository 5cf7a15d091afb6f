import { timed } from './measure.js';
import { checkAndClear, closeAll, makeRows, open, rowEntity, SEQUENCE } from './setup.js';

const [url, count] = process.argv.slice(2);
const Row = rowEntity('large');
const { ids, source } = await open({ type: 'postgres', url }, [Row], {
  columns: { 'large.id': SEQUENCE },
});
await ids.insertAll(Row, makeRows(30_000));
await checkAndClear(source, 'large', 30_000);

const rows = makeRows(Number(count));
globalThis.gc!();
const before = process.memoryUsage.rss();
const ms = await timed(() => ids.insertAll(Row, rows));
const megabytes = (process.resourceUsage().maxRSS * 1024 - before) / 2 ** 20;
await checkAndClear(source, 'large', rows.length);
await closeAll();
console.log(JSON.stringify({ ms, megabytes }));
