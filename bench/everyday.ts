import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { attachIdGen, type IdGenOptions } from 'nestjs-idgen/standalone';
import pg from 'pg';
import { DataSource, type ObjectLiteral } from 'typeorm';
import { type Figures, inTurns, ratio, report, timed } from './measure.js';
import {
  atEnd,
  checkAndClear,
  closeAll,
  type Database,
  familyEntities,
  freshDatabase,
  isAbsent,
  makeRow,
  makeRows,
  open,
  rawClient,
  rowEntity,
  SEQUENCE,
} from './setup.js';

/** The kinds of key. Each is also the name of its contender and of its tables. */
type Kind = 'adopted' | 'named' | 'plain';
type Write = (turn: number) => Promise<number>;

const UNIQUE_NAME = { name: { type: 'varchar', unique: true } };
const [WARM_UP, ROUNDS, PAUSE_MS] = [101, 201, 12];
const TURNS = WARM_UP + ROUNDS;

const generated = (kind: Kind) => (kind === 'named' ? undefined : true);

function optionsFor(kind: Kind, tables: string[]): IdGenOptions | undefined {
  if (kind === 'plain') return undefined;
  const generator = kind === 'named' ? SEQUENCE : ({ strategy: 'auto' } as const);
  return { columns: Object.fromEntries(tables.map((table) => [`${table}.id`, generator])) };
}

/** A data source for each kind, since a connection that was just used answers sooner. */
async function openRows(database: Database, kind: Kind, more = {}) {
  const entity = rowEntity(kind, generated(kind), more);
  return open(database, [entity], optionsFor(kind, [kind]));
}

function reportRatios(times: Figures, atMost: number) {
  for (const kind of ['adopted', 'named'].filter((name) => name in times))
    report(`time of ${kind} to plain`, ratio(times[kind], times.plain), { atMost });
}

/** After the warm-up, a pause precedes each write, as in a quiet application. */
async function quietly(title: string, writes: Record<string, Write>, atMost: number) {
  const withPauses = (write: Write) => {
    let turn = 0;
    return async () => {
      if (turn >= WARM_UP) await sleep(PAUSE_MS);
      return write(turn++);
    };
  };
  const contenders = Object.entries(writes).map(([name, write]) => [name, withPauses(write)]);
  const rounds = { rounds: ROUNDS, warmUp: WARM_UP };
  reportRatios(await inTurns(title, 'ms', Object.fromEntries(contenders), rounds), atMost);
}

async function saveOne(database: Database) {
  const contender = async (kind: Kind): Promise<Write> => {
    const { manager, source } = await openRows(database, kind);
    return async (turn) => {
      const row = makeRow(turn);
      const ms = await timed(() => manager.save(kind, row));
      if (turn === TURNS - 1) await checkAndClear(source, kind, TURNS);
      return ms;
    };
  };
  await quietly(
    `save of 1 row, ${database.type}`,
    { adopted: await contender('adopted'), plain: await contender('plain') },
    database.type === 'postgres' ? 1.03 : 1.07,
  );
}

async function saveOrder(database: Database, lines: number) {
  const contender = async (kind: Kind): Promise<Write> => {
    const [parent, child] = [`${kind}_parent`, `${kind}_child`];
    const entities = familyEntities(`${kind}_`, true);
    const { manager, source } = await open(database, entities, optionsFor(kind, [parent, child]));
    return async (turn) => {
      const children = Array.from({ length: lines }, () => ({ name: 'line', amount: 3 }));
      const ms = await timed(() => manager.save(parent, { name: 'order', children }));
      if (turn === TURNS - 1) {
        await source.query(
          `DELETE FROM ${child} WHERE ${source.driver.escape('parentId')} IS NULL`,
        );
        await checkAndClear(source, child, TURNS * lines);
      }
      return ms;
    };
  };
  await quietly(
    `save of an order with ${lines} lines, ${database.type}`,
    { adopted: await contender('adopted'), plain: await contender('plain') },
    database.type === 'postgres' ? 1.03 : 1.07,
  );
}

/** Every other write changes the row that the one before it stored. */
async function upsertOne(database: Database) {
  const contender = async (kind: Kind): Promise<Write> => {
    const { manager, source } = await openRows(database, kind, UNIQUE_NAME);
    return async (turn) => {
      const row = { ...makeRow(turn >> 1), amount: 3 * (turn % 2) };
      const ms = await timed(() => manager.upsert(kind, row, ['name']));
      if (turn === TURNS - 1) await checkAndClear(source, kind, TURNS / 2);
      return ms;
    };
  };
  await quietly(
    `upsert of 1 row, ${database.type}`,
    {
      adopted: await contender('adopted'),
      named: await contender('named'),
      plain: await contender('plain'),
    },
    database.type === 'postgres' ? 1.05 : 1.1,
  );
}

/** The application's subscriber is still busy with one write when the next begins. */
async function insertsAtOnce(database: Database) {
  const contender = async (kind: Kind) => {
    const { manager, source } = await openRows(database, kind);
    source.subscribers.push({ beforeInsert: () => sleep(1) });
    return async () => {
      const rows = makeRows(2000);
      const before = process.cpuUsage();
      await Promise.all(rows.map((row) => manager.insert(kind, row)));
      const { user, system } = process.cpuUsage(before);
      await checkAndClear(source, kind, 2000);
      return (user + system) / 1000;
    };
  };
  const times = await inTurns(
    `2,000 inserts at once beside an async subscriber, ${database.type}`,
    'ms of CPU',
    {
      adopted: await contender('adopted'),
      named: await contender('named'),
      plain: await contender('plain'),
    },
    { rounds: 9, warmUp: 2 },
  );
  reportRatios(times, 1.2);
}

async function upsertMany(database: Database) {
  const contender = async (kind: Kind, write?: (rows: ObjectLiteral[]) => Promise<unknown>) => {
    const { manager, source } = await openRows(database, kind, UNIQUE_NAME);
    const upsert = write ?? ((rows) => manager.upsert(kind, rows, ['name']));
    return async () => {
      const stored = makeRows(5000).filter((_, index) => index % 2);
      await manager.insert(
        kind,
        stored.map((row) => ({ ...row, amount: 0 })),
      );
      const rows = makeRows(5000);
      globalThis.gc!();
      await sleep(PAUSE_MS);
      const ms = await timed(() => upsert(rows));
      await checkAndClear(source, kind, 5000);
      return ms;
    };
  };
  const client = database.type === 'postgres' ? await rawClient(database) : undefined;
  const times = await inTurns(
    `upsert of 5,000 rows, half of them new, ${database.type}`,
    'ms',
    {
      adopted: await contender('adopted'),
      named: await contender('named'),
      plain: await contender('plain'),
      'raw unnest':
        client &&
        (await contender('plain', (rows) =>
          client.query(
            `INSERT INTO plain (name, amount, active, at)
             SELECT * FROM unnest($1::varchar[], $2::int[], $3::boolean[], $4::timestamp[])
             ON CONFLICT (name) DO UPDATE
             SET amount = EXCLUDED.amount, active = EXCLUDED.active, at = EXCLUDED.at
             RETURNING id`,
            ['name', 'amount', 'active', 'at'].map((column) => rows.map((row) => row[column])),
          ),
        )),
    },
    { rounds: 7, warmUp: 2 },
  );
  reportRatios(times, client ? 0.6 : 1);
  if (client) report('time of raw unnest to plain', ratio(times['raw unnest'], times.plain));
}

/** Counts on all connections: MariaDB does so itself, and for PostgreSQL the driver is watched. */
async function statementsOf(observer: DataSource, work: () => Promise<unknown>) {
  if (observer.options.type !== 'postgres') {
    const questions = async () =>
      Number((await observer.query("SHOW GLOBAL STATUS LIKE 'Questions'"))[0].Value);
    const before = await questions();
    await work();
    return (await questions()) - before - 1;
  }
  const original = Object.getOwnPropertyDescriptor(pg.Client.prototype, 'query')!;
  let count = 0;
  Object.defineProperty(pg.Client.prototype, 'query', {
    value(this: pg.Client, ...args: unknown[]): unknown {
      count++;
      return Reflect.apply(original.value, this, args);
    },
  });
  await work().finally(() => Object.defineProperty(pg.Client.prototype, 'query', original));
  return count;
}

/** The second start, which finds its tables and counters in place. */
async function startUp(database: Database, kind: Kind) {
  const tables = Array.from({ length: 200 }, (_, index) => `${kind}_${index}`);
  const entities = tables.map((table) => rowEntity(table, generated(kind)));
  const start = async (options?: IdGenOptions) => {
    const source = await new DataSource({ ...database, entities }).initialize();
    atEnd(() => source.destroy());
    const ids = options && (await attachIdGen(source, options));
    atEnd(() => ids?.close());
    // What a start leaves running in the background counts too.
    await sleep(200);
    return source;
  };
  const observer = await start();
  const [counting, date] =
    database.type === 'postgres' ? ['serial', 'timestamp'] : ['int AUTO_INCREMENT', 'datetime'];
  for (const table of tables)
    await observer.query(
      `CREATE TABLE ${table} (id ${generated(kind) ? counting : 'int'} PRIMARY KEY,
       name varchar(255) NOT NULL, amount int NOT NULL, active boolean NOT NULL, at ${date} NOT NULL)`,
    );
  const logger = { log() {}, warn: console.warn };
  await (
    await attachIdGen(observer, { ...optionsFor(kind, tables), schema: 'create', logger })
  ).close();

  const plain = await statementsOf(observer, () => start());
  const ours = await statementsOf(observer, () => start(optionsFor(kind, tables)));
  assert.ok(ours > plain);
  console.log(`\nstart-up with 200 tables, ${kind}, ${database.type}`);
  report('statements of plain', plain);
  report(`statements of ${kind}`, ours, { atMost: 50 });
}

export async function everyday() {
  const parts: ((database: Database) => Promise<void>)[] = [
    saveOne,
    (database) => saveOrder(database, 5),
    (database) => saveOrder(database, 50),
    upsertOne,
    insertsAtOnce,
    upsertMany,
    (database) => startUp(database, 'adopted'),
    (database) => startUp(database, 'named'),
  ];
  for (const type of ['postgres', 'mariadb'] as const) {
    if (isAbsent(type)) continue;
    for (const part of parts) await part(await freshDatabase(type)).finally(closeAll);
  }
}
