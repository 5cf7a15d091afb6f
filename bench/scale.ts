import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { inTurns, ratio, report } from './measure.js';
import { freshDatabase, open, SEQUENCE } from './setup.js';

export async function scale() {
  const database = await freshDatabase();
  const peaks: number[] = [];
  // A process for each run, since a process remembers only one peak of memory.
  const insert = (count: number) => async () => {
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--expose-gc',
      fileURLToPath(new URL('scale-run.js', import.meta.url)),
      database.url,
      String(count),
    ]);
    const { ms, megabytes } = JSON.parse(stdout);
    peaks.push(megabytes);
    return ms;
  };
  const times = await inTurns(
    'insertAll at scale',
    'ms',
    { '100,000 rows': insert(100_000), '1,000,000 rows': insert(1_000_000) },
    { rounds: 3, warmUp: 0 },
  );
  report('time of 1,000,000 to 100,000', ratio(times['1,000,000 rows'], times['100,000 rows']), {
    atMost: 12,
  });
  report('highest peak beyond the rows, MB', Math.max(...peaks), { atMost: 150 });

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
