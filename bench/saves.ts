import { inTurns, ratio, report, timed } from './measure.js';
import {
  type App,
  checkAndClear,
  checkFamilies,
  type Database,
  type Entity,
  familyEntities,
  freshDatabase,
  isAbsent,
  makeFamilies,
  makeRows,
  measuring,
  open,
  rowEntity,
  SEQUENCE,
} from './setup.js';

const CREATED = { created: { type: Date, createDate: true } };

async function oneRow() {
  const database = await freshDatabase();
  const [Ours, Unrelated, Plain] = [
    rowEntity('ours'),
    rowEntity('unrelated', true),
    rowEntity('plain', true),
  ];
  // A data source for each, since a connection that was just used answers sooner.
  const columns = { 'ours.id': SEQUENCE };
  const [ours, beside, without] = [
    await open(database, [Ours], { columns }),
    await open(database, [Ours, Unrelated], { columns }),
    await open(database, [Plain]),
  ];
  // One save for each turn, so that the disk's moods fall on all contenders alike.
  const saveOne =
    ({ manager }: App, Entity: Entity) =>
    () => {
      const [row] = makeRows(1);
      return timed(() => manager.save(Entity, row));
    };
  const [rounds, warmUp] = [4001, 1000];
  const times = await inTurns(
    'save of 1 row, PostgreSQL',
    'ms',
    {
      SEQUENCE: saveOne(ours, Ours),
      'auto-increment, module present': saveOne(beside, Unrelated),
      'auto-increment': saveOne(without, Plain),
    },
    { rounds, warmUp },
  );
  for (const table of ['ours', 'unrelated', 'plain'])
    await checkAndClear(without.source, table, rounds + warmUp);
  report('time to auto-increment', ratio(times.SEQUENCE, times['auto-increment']), {
    atMost: 1.02,
  });
  report(
    'time of another entity, module present to absent',
    ratio(times['auto-increment, module present'], times['auto-increment']),
    { atMost: 1.03 },
  );
}

async function manyRows(
  type: Database['type'],
  method: 'save' | 'insert',
  more: object,
  atMost: number,
) {
  if (isAbsent(type)) return;
  const database = await freshDatabase(type);
  const [Ours, Plain] = [rowEntity('ours', undefined, more), rowEntity('plain', true, more)];
  const write = ({ manager, source }: App, Entity: Entity) =>
    measuring(
      () => makeRows(10_000),
      () => checkAndClear(source, Entity.options.name, 10_000),
    )((rows) => (method === 'save' ? manager.save(Entity, rows) : manager.insert(Entity, rows)));
  const times = await inTurns(
    `${method} of 10,000 rows${more === CREATED ? ' with a create date' : ''}, ${type}`,
    'ms',
    {
      SEQUENCE: write(await open(database, [Ours], { columns: { 'ours.id': SEQUENCE } }), Ours),
      'auto-increment': write(await open(database, [Plain]), Plain),
    },
    type === 'mysql' ? { rounds: 3, warmUp: 1 } : {},
  );
  report('time to auto-increment', ratio(times.SEQUENCE, times['auto-increment']), { atMost });
}

async function families() {
  const database = await freshDatabase();
  const [ours, plain] = [familyEntities(''), familyEntities('plain_', true)];
  const write = ({ manager, source }: App, Parent: Entity, prefix: string) =>
    measuring(makeFamilies, () => checkFamilies(source, prefix))((rows) =>
      manager.save(Parent, rows),
    );
  const times = await inTurns(
    'save of 2,000 parents with 5 children each, postgres',
    'ms',
    {
      SEQUENCE: write(
        await open(database, ours, { columns: { 'parent.id': SEQUENCE, 'child.id': SEQUENCE } }),
        ours[0],
        '',
      ),
      'auto-increment': write(await open(database, plain), plain[0], 'plain_'),
    },
    { rounds: 3, warmUp: 1 },
  );
  report('time to auto-increment', ratio(times.SEQUENCE, times['auto-increment']), { atMost: 0.6 });
}

export async function saves() {
  await oneRow();
  await manyRows('postgres', 'save', {}, 0.6);
  await manyRows('postgres', 'save', CREATED, 0.7);
  await manyRows('postgres', 'insert', {}, 0.6);
  await families();
  await manyRows('mysql', 'save', {}, 0.21);
  await manyRows('mysql', 'save', CREATED, 0.2);
}
