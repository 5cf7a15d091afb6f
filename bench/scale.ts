import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { inTurns, ratio, report } from './measure.js';
import { freshDatabase, open, SEQUENCE } from './setup.js';

export async function scale() {
  const database = await freshDatabase();
  const peaks: Record<string, number> = {};
  // A process for each run, so that none inherits another's heap.
  const insert = (method: string, count: number) => async () => {
    const script = fileURLToPath(new URL('scale-run.js', import.meta.url));
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--expose-gc',
      script,
      database.url,
      method,
      String(count),
    ]);
    const { ms, megabytes } = JSON.parse(stdout);
    peaks[`${method} ${count}`] = Math.max(peaks[`${method} ${count}`] ?? 0, megabytes);
    return ms;
  };
  const times = await inTurns(
    '1,000,000 rows, postgres',
    'ms',
    { insertAll: insert('insertAll', 1e6), insertStream: insert('insertStream', 1e6) },
    { rounds: 3, warmUp: 0 },
  );
  report('time of insertStream to insertAll', ratio(times.insertStream, times.insertAll), {
    atMost: 1,
  });
  await insert('insertStream', 1e7)();
  for (const count of [1e6, 1e7])
    report(`peak heap of insertStream at ${count} rows, MB`, peaks[`insertStream ${count}`], {
      atMost: 50,
    });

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
