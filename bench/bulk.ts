import { type DataSource, type EntityManager, EntitySchema, type ObjectLiteral } from 'typeorm';
import { type Figures, inTurns, median, ratio, report, timed } from './measure.js';
import {
  checkAndClear,
  type Entity,
  freshDatabase,
  hibernate,
  key,
  makeRows,
  open,
  rawClient,
  rowEntity,
  SEQUENCE,
} from './setup.js';

type Rows = ObjectLiteral[];
type Measure = (write: (rows: Rows) => Promise<unknown>) => () => Promise<number>;

const bestSave = (times: Figures) =>
  Object.keys(times)
    .filter((name) => name.startsWith('save'))
    .map((name) => times[name])
    .sort((left, right) => median(left) - median(right))[0];
const columnsOf = (rows: Rows, ...names: string[]) =>
  names.map((name) => rows.map((row) => row[name]));

function measuring(make: () => Rows, check: () => Promise<void>): Measure {
  return (write) => async () => {
    const rows = make();
    const ms = await timed(() => write(rows));
    await check();
    return ms;
  };
}

const savesOf = (measure: Measure, manager: EntityManager, Entity: Entity, chunks: number[]) =>
  Object.fromEntries(
    chunks.map((chunk) => [
      `save, chunk ${chunk}`,
      measure((rows) => manager.save(Entity, rows, { chunk })),
    ]),
  );

async function flat() {
  const database = await freshDatabase();
  const Row = rowEntity('flat');
  const { ids, source, manager } = await open(database, [Row], {
    columns: { 'flat.id': SEQUENCE },
  });
  const client = await rawClient(database);
  const measure = measuring(
    () => makeRows(10_000),
    () => checkAndClear(source, 'flat', 10_000),
  );
  const times = await inTurns(
    '10,000 rows of 5 columns, PostgreSQL',
    'ms',
    {
      insertAll: measure((rows) => ids.insertAll(Row, rows)),
      'raw pg with unnest': measure((rows) =>
        client.query(
          'INSERT INTO flat SELECT * FROM unnest($1::int[], $2::text[], $3::int[], $4::boolean[], $5::timestamp[])',
          [rows.map((_, index) => index), ...columnsOf(rows, 'name', 'amount', 'active', 'at')],
        ),
      ),
      ...savesOf(measure, manager, Row, [100, 300, 1000, 3000]),
    },
    { rounds: 21 },
  );
  report('times the best save', ratio(bestSave(times), times.insertAll), { atLeast: 4 });
  report('time to raw pg', ratio(times.insertAll, times['raw pg with unnest']), { atMost: 1.25 });
}

async function families() {
  const [database, theirs] = [await freshDatabase(), await freshDatabase()];
  const Parent = new EntitySchema<ObjectLiteral>({
    name: 'parent',
    columns: { id: key(), name: { type: 'varchar' } },
    relations: {
      children: { type: 'one-to-many', target: 'child', inverseSide: 'parent', cascade: true },
    },
  });
  const Child = new EntitySchema<ObjectLiteral>({
    name: 'child',
    columns: { id: key(), name: { type: 'varchar' }, amount: { type: 'int' } },
    relations: { parent: { type: 'many-to-one', target: 'parent', inverseSide: 'children' } },
  });
  const { ids, source, manager } = await open(database, [Parent, Child], {
    columns: { 'parent.id': SEQUENCE, 'child.id': SEQUENCE },
  });
  const [client, java, javaSide] = [
    await rawClient(database),
    await hibernate(theirs),
    await open(theirs, []),
  ];
  const make = () =>
    Array.from({ length: 2000 }, (_, index) => ({
      name: `parent ${index}`,
      children: [1, 2, 3, 4, 5].map((amount) => ({ name: `child ${amount}`, amount })),
    }));
  async function check(on: DataSource) {
    await on.query('DELETE FROM child WHERE "parentId" IS NULL');
    await checkAndClear(on, 'child', 10_000, 'parent');
  }
  const measure = measuring(make, () => check(source));
  const times = await inTurns(
    '2,000 parents with 5 children each, PostgreSQL',
    'ms',
    {
      insertAll: measure((rows) => ids.insertAll(Parent, rows)),
      'raw pg with unnest': measure(async (parents) => {
        const children = parents.flatMap((parent) => parent.children);
        await client.query('BEGIN');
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
        await client.query('COMMIT');
      }),
      'Hibernate 7, JDBC batches':
        java && (() => java.send('families', 2000, 5).finally(() => check(javaSide.source))),
      ...savesOf(measure, manager, Parent, [20, 50, 100, 300]),
    },
    { rounds: 21, warmUp: 6 },
  );
  report('times the best save', ratio(bestSave(times), times.insertAll), { atLeast: 3 });
  report('time to raw pg', ratio(times.insertAll, times['raw pg with unnest']), { atMost: 1.25 });
  report('times Hibernate', ratio(times['Hibernate 7, JDBC batches'], times.insertAll));
}

async function mysql() {
  if (!process.env.MARIADB_URL)
    return console.log("\ntype: 'mysql' is not run, since MariaDB is not installed.");
  const [Ours, Plain] = [rowEntity('ours'), rowEntity('plain', true)];
  const { ids, source, manager } = await open(await freshDatabase('mysql'), [Ours, Plain], {
    columns: { 'ours.id': SEQUENCE },
  });
  const measure = (table: string) =>
    measuring(
      () => makeRows(10_000),
      () => checkAndClear(source, table, 10_000),
    );
  const times = await inTurns("10,000 rows of 5 columns, type: 'mysql' on MariaDB", 'ms', {
    insertAll: measure('ours')((rows) => ids.insertAll(Ours, rows)),
    'save with auto-increment': measure('plain')((rows) => manager.save(Plain, rows)),
  });
  report('times save', ratio(times['save with auto-increment'], times.insertAll), { atLeast: 15 });
}

export async function bulk() {
  for (const compare of [flat, families, mysql]) await compare();
}
