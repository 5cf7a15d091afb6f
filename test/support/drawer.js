// Draws ids and inserts rows until it is stopped, and writes down each id as it is handed out.
import 'reflect-metadata';
import { appendFileSync, openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attachIdGen, IdGenError } from 'nestjs-idgen/standalone';
import { DataSource, EntitySchema } from 'typeorm';

const { database, folder, rounds = Infinity, options } = JSON.parse(process.argv[2]);
const STRATEGIES = ['sequence', 'table'];
const entities = STRATEGIES.map(
  (strategy) =>
    new EntitySchema({ name: `by_${strategy}`, columns: { id: { type: 'int', primary: true } } }),
);
const columns = Object.fromEntries(
  STRATEGIES.map((strategy) => [`by_${strategy}.id`, { strategy }]),
);
const files = STRATEGIES.map((strategy) => openSync(`${folder}/${strategy}-${process.pid}`, 'a'));

const dataSource = await new DataSource({ ...database, entities }).initialize();
const ids = await attachIdGen(dataSource, { columns, logger: { log() {}, warn() {} }, ...options });

async function drawAndInsert(Entity, file, rollsBack) {
  const record = (values) => writeSync(file, new Int32Array(values));
  record(await ids.nextMany(Entity, 400));
  for (let count = 0; count < 100; count++) record([await ids.next(Entity)]);
  const runner = dataSource.createQueryRunner();
  try {
    await runner.startTransaction();
    const rows = await ids.assign(
      Array.from({ length: 60 }, () => ({})),
      { target: Entity, manager: runner.manager },
    );
    // On SQLite, a block that was drawn in a transaction is safe once that transaction has ended.
    const isSafeAtOnce = !database.type.includes('sqlite');
    if (isSafeAtOnce) record(rows.map(({ id }) => id));
    await runner.manager.insert(Entity, rows);
    await (rollsBack ? runner.rollbackTransaction() : runner.commitTransaction());
    if (!isSafeAtOnce) record(rows.map(({ id }) => id));
  } finally {
    if (runner.isTransactionActive) await runner.rollbackTransaction().catch(() => {});
    await runner.release();
  }
}

for (let round = 0; round < rounds; round++) {
  try {
    for (const [index, Entity] of entities.entries())
      await drawAndInsert(Entity, files[index], round % 3 === 0);
  } catch (error) {
    const isFault =
      error instanceof IdGenError ? !error.retryable : /duplicate|unique/i.test(error.message);
    if (isFault) appendFileSync(`${folder}/faults`, `${error.message}\n`);
    await sleep(50);
  }
}
await ids.close();
await dataSource.destroy();
