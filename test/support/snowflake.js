import 'reflect-metadata';
import { attachIdGen } from 'nestjs-idgen/standalone';
import { DataSource } from 'typeorm';
import { serveLines } from '../../scripts/lib/line-process.js';

const realNow = Date.now;
let ids;

await serveLines({
  async open(database, leaseMs) {
    const dataSource = await new DataSource(JSON.parse(database)).initialize();
    ids = await attachIdGen(dataSource, {
      schema: 'create',
      workerLeaseMs: Number(leaseMs),
      generators: { flake: { strategy: 'snowflake' } },
    });
  },
  draw: (count) => ids.nextMany('flake', Number(count)),
  skew: (ms) => void (Date.now = () => realNow() + Number(ms)),
});
