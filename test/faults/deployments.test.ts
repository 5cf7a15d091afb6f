import { setTimeout as sleep } from 'node:timers/promises';
import {
  GaplessNumber,
  SequenceGenerator,
  SnowflakeId,
  TableGenerator,
} from 'nestjs-idgen/standalone';
import { afterTest } from '../support/cleanup.js';
import { mariadb, on, Place } from '../support/databases.js';
import { Drawers } from '../support/drawers.js';
import { ascending, eventually, item, range, refusedAtStart, times } from '../support/helpers.js';
import { startSample } from '../support/sample.js';
import { placeAt, startPgBouncer, startPostgres, startReplica } from './servers.js';

const everyKind = () => [
  item(SequenceGenerator()),
  item(TableGenerator(), undefined, 'by_table'),
  item(GaplessNumber(), undefined, 'by_series'),
  item(SnowflakeId(), { type: 'bigint' }, 'by_clock'),
];

async function expectEveryKindToWork({ manager, ids }, entities) {
  for (const Entity of entities) {
    const saved = await Promise.all(
      times(6, () =>
        manager.save(
          Entity,
          times(20, () => ({})),
        ),
      ),
    );
    const inserted = await ids.insertAll(
      Entity,
      times(80, () => ({})),
    );
    expect(new Set([...saved.flat(), ...inserted].map(({ id }) => id)).size).toBe(200);
  }
  expect((await ids.status()).filter(({ state }) => state !== 'ok')).toEqual([]);
}

async function expectDrawersToAgree(database) {
  const drawers = await new Drawers(database).createSchema();
  expect(await Promise.all(times(4, () => drawers.start({ rounds: 50 }).ended))).toEqual([
    0, 0, 0, 0,
  ]);
  expect(drawers.expectNoneTwice()).toBe(4 * 50 * 1120);
}

test('through PgBouncer in transaction mode', async () => {
  const server = await startPostgres();
  const place = placeAt(await startPgBouncer(server));
  await expectDrawersToAgree(place.options);

  await place.sql('DROP TABLE by_table, by_sequence');
  const entities = everyKind();
  await place.connect(entities);
  const [first] = await Promise.all(
    times(5, () => place.open(entities, { schema: 'create' }, { synchronize: false })),
  );
  await expectEveryKindToWork(first, entities);
  expect(await placeAt(server).sql("SELECT * FROM pg_locks WHERE locktype = 'advisory'")).toEqual(
    [],
  );
  for (let turn = 0; turn < 16; turn++)
    expect(await first.ds.query('SHOW lock_timeout')).toEqual([{ lock_timeout: '0' }]);
});

test('with a read-only replica', async () => {
  const primary = await startPostgres();
  const replica = await startReplica(primary);
  expect(await placeAt(replica).sql('SELECT pg_is_in_recovery() AS standby')).toEqual([
    { standby: true },
  ]);
  const place = new Place({
    type: 'postgres',
    replication: { master: { url: primary.url }, slaves: [{ url: replica.url }] },
  });
  await expectDrawersToAgree(place.options);

  await placeAt(primary).sql('DROP TABLE by_table, by_sequence');
  const entities = everyKind();
  const app = await place.open(entities);
  await expectEveryKindToWork(app, entities);
  await eventually(async () => expect(await app.manager.count(entities[0])).toBe(200));
});

test('with a role that may use the counters but not create them', async () => {
  const server = await startPostgres();
  const owner = placeAt(server);
  const entities = everyKind();
  await owner.open(entities);
  await owner.sql(
    "CREATE ROLE app LOGIN PASSWORD 'not-in-any-message'",
    'GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO app',
    'REVOKE INSERT, UPDATE ON idgen_ledger FROM app',
  );
  const place = placeAt({
    url: `postgres://app:not-in-any-message@127.0.0.1:${server.port}/postgres`,
  });
  const open = (options = {}) => place.open(entities, options, { synchronize: false });
  await refusedAtStart(open(), 'GRANT USAGE, SELECT ON SEQUENCE');

  await owner.sql('GRANT USAGE ON SEQUENCE item_seq TO app');
  for (const schema of ['validate', 'create', 'none']) {
    const app = await open({ schema });
    await expectEveryKindToWork(app, entities);
    expect(app.warnings).toEqual([]);
  }
  const { message } = await refusedAtStart(
    open({ schema: 'create', generators: { extra: { strategy: 'sequence' } } }),
    'permission denied',
  );
  expect(message).not.toContain('not-in-any-message');
});

on(mariadb, 'a role', (db) => {
  test('with the documented privileges uses every counter', async () => {
    const owner = await db.fresh();
    const entities = everyKind();
    await owner.open(entities);
    const url = new URL(owner.options.url);
    const name = url.pathname.slice(1);
    const user = `${name}@'%'`;
    const tables = [
      'item',
      'by_table',
      'by_series',
      'by_clock',
      'hibernate_sequences',
      'idgen_ledger',
      'idgen_series',
      'idgen_workers',
    ];
    await owner.sql(
      `CREATE USER ${user} IDENTIFIED BY '${url.password}'`,
      `GRANT SELECT, INSERT ON item_seq TO ${user}`,
      ...tables.map((table) => `GRANT SELECT, INSERT, UPDATE ON ${table} TO ${user}`),
    );
    afterTest(() => owner.sql(`DROP USER ${user}`));
    const place = new Place({ type: 'mariadb', url: Object.assign(url, { username: name }).href });
    await expectEveryKindToWork(await place.open(entities, {}, { synchronize: false }), entities);
  });
});

test('a shutdown under load loses no accepted request, and leaves no connection open', async () => {
  const server = await startPostgres();
  const ds = await placeAt(server).connect();
  const sample = await startSample(server.url);
  const statuses = [];
  const load = times(8, async () => {
    for (let count = 0; count < 20_000; count++) {
      const response = await sample.post('/drivers', { name: 'Load' }).catch(() => undefined);
      if (!response) return;
      statuses.push(response.status);
    }
  });
  await eventually(() => expect(statuses.length).toBeGreaterThan(200));

  // These are accepted before the signal, and can only get their ids after it.
  let stopped, tickets;
  await ds.transaction(async (manager) => {
    await manager.query('ALTER SEQUENCE ticket_no_seq NO CYCLE');
    tickets = Promise.all(times(30, () => sample.post('/tickets', { subject: 'Late' })));
    await sleep(1000);
    stopped = sample.stop();
    await sleep(1000);
  });
  expect(ascending((await tickets).map(({ body }) => body.id))).toEqual(range(1, 30));
  await Promise.all([...load, stopped]);

  expect(new Set(statuses)).toEqual(new Set([201]));
  expect(await ds.query('SELECT count(*)::int FROM driver')).toEqual([{ count: statuses.length }]);
  await ds.destroy();
  await eventually(async () =>
    expect(
      await placeAt(server).sql(
        "SELECT numbackends, sessions_abandoned::int FROM pg_stat_database WHERE datname = 'postgres'",
      ),
    ).toEqual([{ numbackends: 1, sessions_abandoned: 0 }]),
  );
});
