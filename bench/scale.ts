import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { inTurns, ratio, report, show } from './measure.js';
import { freshDatabase, open, SEQUENCE } from './setup.js';

export async function scale() {
  const database = await freshDatabase();
  // A process for each run, so that none inherits another's heap.
  async function insert(method: string, count: number, ...flags: string[]) {
    const script = fileURLToPath(new URL('scale-run.js', import.meta.url));
    const words = ['--expose-gc', ...flags, script, database.url, method, String(count)];
    const { stdout } = await promisify(execFile)(process.execPath, words);
    return JSON.parse(stdout) as { ms: number; megabytes: number };
  }
  const peaks = { insertAll: [] as number[], insertStream: [] as number[] };
  const million = (method: keyof typeof peaks) => async () => {
    const { ms, megabytes } = await insert(method, 1e6);
    peaks[method].push(megabytes);
    return ms;
  };
  const times = await inTurns(
    '1,000,000 rows, postgres',
    'ms',
    { insertAll: million('insertAll'), insertStream: million('insertStream') },
    { rounds: 7, warmUp: 0 },
  );
  report('time of insertStream to insertAll', ratio(times.insertStream, times.insertAll));
  show('Peak growth of the heap', 'MB', peaks);
  // Without a limit, V8 lets garbage gather, so the peak says little.
  for (const count of [1e6, 1e7])
    report(
      `MB of insertStream under a heap limit of 50, ${count.toLocaleString('en-US')} rows`,
      (await insert('insertStream', count, '--max-old-space-size=50')).megabytes,
    );

  const { ids } = await open(database, [], { generators: { many: SEQUENCE } });
  async function heapAfter(calls: number) {
    for (let count = 0; count < calls; count++) await ids.next('many');
    globalThis.gc!();
    return process.memoryUsage().heapUsed;
  }
  console.log('\nThe heap under next()');
  const early = await heapAfter(1_000_000);
  report('after 10 million calls to after 1 million', (await heapAfter(9_000_000)) / early, {
    atMost: 1.01,
  });
}
