import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest } from './cleanup.js';
import { temporaryFolder } from './databases.js';
import { eventually } from './helpers.js';

/** Processes that draw from the same SEQUENCE and TABLE counters, and the record of their ids. */
export class Drawers {
  private readonly folder = temporaryFolder();

  constructor(private readonly database: object) {}

  async createSchema() {
    expect(
      await this.start({ rounds: 0, database: { ...this.database, synchronize: true } }).ended,
    ).toBe(0);
    return this;
  }

  start(settings = {}) {
    const { database, folder } = this;
    const child = spawn(
      process.execPath,
      ['test/support/drawer.js', JSON.stringify({ database, folder, ...settings })],
      { stdio: 'inherit' },
    );
    const ended = once(child, 'exit').then(([code]) => code);
    const kill = () => (child.kill('SIGKILL'), ended);
    afterTest(kill);
    const drawn = () =>
      statSync(join(folder, `table-${child.pid}`), { throwIfNoEntry: false })?.size / 4 || 0;
    const drawsMore = (count = 20_000) => {
      const wanted = drawn() + count;
      return eventually(() => expect(drawn()).toBeGreaterThan(wanted), 60_000);
    };
    return { ended, kill, drawsMore };
  }

  /** Gives the number of ids that were handed out. */
  expectNoneTwice() {
    const faults = join(this.folder, 'faults');
    expect(existsSync(faults) ? readFileSync(faults, 'utf8').slice(0, 1000) : '').toBe('');
    let total = 0;
    for (const strategy of ['sequence', 'table']) {
      const files = readdirSync(this.folder).filter((name) => name.startsWith(strategy));
      const bytes = Uint8Array.from(
        Buffer.concat(files.map((name) => readFileSync(join(this.folder, name)))),
      );
      const ids = new Int32Array(bytes.buffer).sort();
      expect([...ids.filter((id, index) => id === ids[index - 1]).subarray(0, 10)]).toEqual([]);
      total += ids.length;
    }
    return total;
  }
}
