import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Kysely, PostgresDialect } from 'kysely';
import { createConnection } from 'mysql2/promise';
import pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { ObjectLiteral } from 'typeorm';
import { inTurns, median, ratio, report } from './measure.js';
import {
  atEnd,
  checkAndClear,
  checkFamilies,
  familyEntities,
  freshDatabase,
  hibernate,
  isAbsent,
  makeFamilies,
  makeRows,
  measuring,
  open,
  rawClient,
  rowEntity,
  SEQUENCE,
} from './setup.js';

type Rows = ObjectLiteral[];
const ROWS = 100_000;

function* batchesOf<Item>(items: Item[], size = 1000) {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

const columnsOf = (rows: Rows, ...names: string[]) =>
  names.map((name) => rows.map((row) => row[name]));

/** The raw contenders know their columns, number their own rows and escape nothing. */
function copy(
  client: pg.Client,
  table: string,
  rows: Rows,
  lineOf: (row: ObjectLiteral, index: number) => string,
) {
  let index = 0;
  function* text() {
    for (const batch of batchesOf(rows)) yield batch.map((row) => lineOf(row, index++)).join('');
  }
  return pipeline(Readable.from(text()), client.query(copyFrom(`COPY ${table} FROM STDIN`)));
}

async function flat() {
  const database = await freshDatabase();
  const [Row, Plain] = [rowEntity('flat'), rowEntity('plain', true)];
  const { ids, source } = await open(database, [Row, Plain], { columns: { 'flat.id': SEQUENCE } });
  const client = await rawClient(database);
  const kysely = new Kysely<Record<string, ObjectLiteral>>({
    dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: database.url }) }),
  });
  atEnd(() => kysely.destroy());
  const measure = (table: string) =>
    measuring(
      () => makeRows(ROWS),
      () => checkAndClear(source, table, ROWS),
    );
  const times = await inTurns(
    '100,000 rows of 5 columns, postgres',
    'ms',
    {
      insertAll: measure('flat')((rows) => ids.insertAll(Row, rows)),
      'raw COPY': measure('flat')((rows) =>
        copy(
          client,
          'flat',
          rows,
          ({ name, amount, active, at }, id) =>
            `${id}\t${name}\t${amount}\t${active}\t${at.toISOString()}\n`,
        ),
      ),
      "TypeORM's insert, in batches": measure('plain')((rows) =>
        source.transaction(async (manager) => {
          for (const batch of batchesOf(rows)) await manager.insert(Plain, batch);
        }),
      ),
      'Kysely, in batches': measure('plain')((rows) =>
        kysely.transaction().execute(async (inside) => {
          for (const batch of batchesOf(rows))
            await inside.insertInto('plain').values(batch).execute();
        }),
      ),
    },
    { rounds: 7, warmUp: 1 },
  );
  report('time to raw COPY', ratio(times.insertAll, times['raw COPY']), { atMost: 1.2 });
}

async function families(count: number, atMost: number, rounds: { rounds: number; warmUp: number }) {
  const [database, theirs] = [await freshDatabase(), await freshDatabase()];
  const entities = familyEntities('');
  const { ids, source } = await open(database, entities, {
    columns: { 'parent.id': SEQUENCE, 'child.id': SEQUENCE },
  });
  const [client, java, javaSide] = [
    await rawClient(database),
    await hibernate(theirs),
    await open(theirs, []),
  ];
  const measure = measuring(
    () => makeFamilies(count),
    () => checkFamilies(source, '', count),
  );
  const raw = (write: (parents: Rows, children: Rows) => Promise<unknown>) =>
    measure(async (parents) => {
      await client.query('BEGIN');
      await write(
        parents,
        parents.flatMap((parent) => parent.children),
      );
      await client.query('COMMIT');
    });
  const times = await inTurns(
    `${count.toLocaleString('en-US')} parents with 5 children each, postgres`,
    'ms',
    {
      insertAll: measure((rows) => ids.insertAll(entities[0], rows)),
      'raw COPY': raw(async (parents, children) => {
        await copy(client, 'parent', parents, ({ name }, id) => `${id}\t${name}\n`);
        await copy(
          client,
          'child',
          children,
          ({ name, amount }, id) => `${id}\t${name}\t${amount}\t${Math.floor(id / 5)}\n`,
        );
      }),
      'raw unnest': raw(async (parents, children) => {
        await client.query('INSERT INTO parent SELECT * FROM unnest($1::int[], $2::text[])', [
          [...parents.keys()],
          ...columnsOf(parents, 'name'),
        ]);
        await client.query(
          'INSERT INTO child SELECT * FROM unnest($1::int[], $2::text[], $3::int[], $4::int[])',
          [
            [...children.keys()],
            ...columnsOf(children, 'name', 'amount'),
            children.map((_, index) => Math.floor(index / 5)),
          ],
        );
      }),
      'Hibernate 7, JDBC batches':
        java &&
        (() =>
          java.send('families', count, 5).finally(() => checkFamilies(javaSide.source, '', count))),
    },
    rounds,
  );
  const [fastest] = [times['raw COPY'], times['raw unnest']].sort(
    (left, right) => median(left) - median(right),
  );
  report('time to the fastest raw form', ratio(times.insertAll, fastest), { atMost });
}

async function mysql() {
  if (isAbsent('mysql')) return;
  const database = await freshDatabase('mysql');
  const Row = rowEntity('flat');
  const { ids, source } = await open(database, [Row], { columns: { 'flat.id': SEQUENCE } });
  const client = await createConnection({ uri: database.url, ...database.extra });
  atEnd(() => client.end());
  const measure = measuring(
    () => makeRows(ROWS),
    () => checkAndClear(source, 'flat', ROWS),
  );
  const times = await inTurns(
    '100,000 rows of 5 columns, mysql',
    'ms',
    {
      insertAll: measure((rows) => ids.insertAll(Row, rows)),
      'raw multi-row inserts': measure(async (rows) => {
        let id = 0;
        await client.beginTransaction();
        for (const batch of batchesOf(rows, 2000))
          await client.query('INSERT INTO flat VALUES ?', [
            batch.map(({ name, amount, active, at }) => [id++, name, amount, active, at]),
          ]);
        await client.commit();
      }),
    },
    { rounds: 7, warmUp: 1 },
  );
  report('time to raw inserts', ratio(times.insertAll, times['raw multi-row inserts']), {
    atMost: 1.15,
  });
}

export async function bulk() {
  await flat();
  await families(2000, 1.5, { rounds: 21, warmUp: 6 });
  await families(20_000, 1.2, { rounds: 5, warmUp: 1 });
  await mysql();
}
