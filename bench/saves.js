import { inTurns, report, timed } from './measure.js';
import { checkAndClear, freshDatabase, makeRows, open, rowEntity, SEQUENCE } from './setup.js';

export async function saves() {
  const database = await freshDatabase();
  const [Ours, Unrelated, Subscribed, Plain] = [
    rowEntity('ours'),
    ...['unrelated', 'subscribed', 'plain'].map((name) => rowEntity(name, true)),
  ];
  const withModule = await open(database, [Ours, Unrelated], { columns: { 'ours.id': SEQUENCE } });
  const withSubscriber = await open(database, [Subscribed]);
  withSubscriber.source.subscribers.push({ beforeInsert() {} });
  const without = await open(database, [Plain]);
  const contenders = (measure) => ({
    SEQUENCE: () => measure(withModule, Ours),
    'auto-increment, empty subscriber': () => measure(withSubscriber, Subscribed),
    'auto-increment, module present': () => measure(withModule, Unrelated),
    'auto-increment, module absent': () => measure(without, Plain),
  });
  function compare(times) {
    report(
      'time of SEQUENCE to the empty subscriber',
      times.SEQUENCE / times['auto-increment, empty subscriber'],
      { atMost: 1.05 },
    );
    report(
      'time of SEQUENCE to auto-increment',
      times.SEQUENCE / times['auto-increment, module absent'],
    );
    report(
      'time of another entity, module present to absent',
      times['auto-increment, module present'] / times['auto-increment, module absent'],
      { atMost: 1.02 },
    );
  }

  // One save for each turn, so that the disk's moods fall on all contenders alike.
  const [rounds, warmUp] = [4001, 1000];
  const saveOne = ({ manager }, Entity) => {
    const [row] = makeRows(1);
    return timed(() => manager.save(Entity, row));
  };
  compare(await inTurns('save of 1 row', 'ms', contenders(saveOne), { rounds, warmUp }));
  for (const { options } of [Ours, Unrelated, Subscribed, Plain])
    await checkAndClear(without.source, options.name, rounds + warmUp);

  async function saveMany({ manager, source }, Entity) {
    const rows = makeRows(10_000);
    globalThis.gc();
    const ms = await timed(() => manager.save(Entity, rows));
    await checkAndClear(source, Entity.options.name, rows.length);
    return ms;
  }
  compare(await inTurns('save of 10,000 rows', 'ms', contenders(saveMany), { rounds: 41 }));
}
