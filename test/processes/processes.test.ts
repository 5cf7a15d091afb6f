import { setTimeout as sleep } from 'node:timers/promises';
import { LineProcess } from '../../scripts/lib/line-process.js';
import { afterTest } from '../support/cleanup.js';
import { mariadb, on, postgres, sqlite } from '../support/databases.js';
import { Drawers } from '../support/drawers.js';
import { times } from '../support/helpers.js';

const workersOf = (ids) => [...new Set(ids.map((id) => Number((BigInt(id) >> 12n) & 1023n)))];

on([postgres, mariadb], 'Snowflake processes', (db) => {
  test('one that is frozen past its lease repeats nothing, whatever its clock says', async () => {
    const database = JSON.stringify((await db.fresh()).options);
    const [frozen, successor] = times(
      2,
      () => new LineProcess(process.execPath, ['test/support/snowflake.js']),
    );
    afterTest(() => Promise.all([frozen.kill(), successor.kill()]));
    await Promise.all([frozen, successor].map((process) => process.send('open', database, 1000)));
    const before = await frozen.send('draw', 20_000);

    frozen.child.kill('SIGSTOP');
    await sleep(1500);
    const taken = await successor.send('draw', 20_000);
    const waking = frozen.send('skew', -1000).then(() => frozen.send('draw', 20_000));
    frozen.child.kill('SIGCONT');
    const [after, more] = await Promise.all([waking, successor.send('draw', 20_000)]);

    expect([before, taken, more, after].map(workersOf)).toEqual([[0], [0], [0], [1]]);
    expect(new Set([...before, ...taken, ...after, ...more]).size).toBe(80_000);
  });
});

on(sqlite, 'two processes on one file', (db) => {
  test('share no id, while a third of their transactions roll back', async () => {
    const { type, database } = (await db.fresh()).options;
    const drawers = await new Drawers({ type, database, enableWAL: true }).createSchema();
    expect(await Promise.all(times(2, () => drawers.start({ rounds: 20 }).ended))).toEqual([0, 0]);
    expect(drawers.expectNoneTwice()).toBe(2 * 20 * 1120);
  });
});
