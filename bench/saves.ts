import { type Figures, inTurns, ratio, report, timed } from './measure.js';
import {
  type App,
  checkAndClear,
  type Entity,
  freshDatabase,
  makeRows,
  open,
  rowEntity,
  SEQUENCE,
} from './setup.js';

export async function saves() {
  const database = await freshDatabase();
  const [Ours, Counted] = [rowEntity('ours'), rowEntity('counted')];
  const [Unrelated, Subscribed, Plain] = ['unrelated', 'subscribed', 'plain'].map((name) =>
    rowEntity(name, true),
  );
  // A data source for each, since a connection that was just used answers sooner.
  const columns = { 'ours.id': SEQUENCE };
  const [withModule, besideModule] = [
    await open(database, [Ours], { columns }),
    await open(database, [Ours, Unrelated], { columns }),
  ];
  const [withSubscriber, withCounter, without] = [
    await open(database, [Subscribed]),
    await open(database, [Counted]),
    await open(database, [Plain]),
  ];
  let lastId = 0;
  withSubscriber.source.subscribers.push({ beforeInsert() {} });
  withCounter.source.subscribers.push({
    beforeInsert: ({ entity }) => void (entity.id = ++lastId),
  });
  const contenders = (measure: (app: App, Entity: Entity) => Promise<number>) => ({
    SEQUENCE: () => measure(withModule, Ours),
    'a subscriber that sets ++id': () => measure(withCounter, Counted),
    'auto-increment, empty subscriber': () => measure(withSubscriber, Subscribed),
    'auto-increment, module present': () => measure(besideModule, Unrelated),
    'auto-increment, module absent': () => measure(without, Plain),
  });
  function compare(times: Figures) {
    report(
      'time of SEQUENCE to the empty subscriber',
      ratio(times.SEQUENCE, times['auto-increment, empty subscriber']),
      { atMost: 1.05 },
    );
    report(
      'time of SEQUENCE to the subscriber that sets ++id',
      ratio(times.SEQUENCE, times['a subscriber that sets ++id']),
    );
    report(
      'time of SEQUENCE to auto-increment',
      ratio(times.SEQUENCE, times['auto-increment, module absent']),
    );
    report(
      'time of another entity, module present to absent',
      ratio(times['auto-increment, module present'], times['auto-increment, module absent']),
      { atMost: 1.02 },
    );
  }

  // One save for each turn, so that the disk's moods fall on all contenders alike.
  const [rounds, warmUp] = [4001, 1000];
  const saveOne = ({ manager }: App, Entity: Entity) => {
    const [row] = makeRows(1);
    return timed(() => manager.save(Entity, row));
  };
  compare(await inTurns('save of 1 row', 'ms', contenders(saveOne), { rounds, warmUp }));
  for (const { options } of [Ours, Counted, Unrelated, Subscribed, Plain])
    await checkAndClear(without.source, options.name, rounds + warmUp);

  async function saveMany({ manager, source }: App, Entity: Entity) {
    const rows = makeRows(10_000);
    globalThis.gc!();
    const ms = await timed(() => manager.save(Entity, rows));
    await checkAndClear(source, Entity.options.name, rows.length);
    return ms;
  }
  compare(await inTurns('save of 10,000 rows', 'ms', contenders(saveMany), { rounds: 41 }));
}
