// Times refills out behind locks, in a process of its own, where the driver's warnings show.
import { attachIdGen } from 'nestjs-idgen/standalone';
import { DataSource } from 'typeorm';

const dataSource = await new DataSource({ type: 'postgres', url: process.argv[2] }).initialize();
const ids = await attachIdGen(dataSource, {
  schema: 'create',
  timeoutMs: 300,
  logger: { log() {}, warn() {} },
  generators: { counters: { strategy: 'table' }, numbers: { strategy: 'sequence' } },
});
await dataSource.transaction(async (manager) => {
  await manager.query('LOCK TABLE counters; ALTER SEQUENCE numbers NO CYCLE');
  for (const name of ['counters', 'numbers', 'counters', 'numbers'])
    await ids.next(name).catch((error) => console.log(error.code));
});
await ids.next('counters');
await ids.close();
await dataSource.destroy();
