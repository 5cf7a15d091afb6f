import type { Database, Place } from '../support/databases.js';
import { ascending } from '../support/helpers.js';
import { ENTITIES, FrameworkWriter, JavaWriter, NodeWriter, type Pairing } from './writers.js';

const ROWS_PER_ROUND = 170;
const roundsOf = ({ isFull }: Pairing) => (isFull ? 40 : 8);
const rowsOf = (pairing: Pairing) => 3 * roundsOf(pairing) * ROWS_PER_ROUND;

const entitiesOf = ({ unit = 'strategies' }: Pairing) => ENTITIES[unit];
const tableOf = (entity: string) => entity.replace(/\B[A-Z]/g, '_$&').toLowerCase();

async function insertEach(writer: Pick<NodeWriter, 'insert'>, pairing: Pairing, count: number) {
  const ids: Record<string, number[]> = {};
  for (const entity of entitiesOf(pairing))
    ids[entity] = ascending(await writer.insert(entity, count));
  return ids;
}

/** As `nestjs-idgen migration` would. Without it, each refill on MariaDB takes up to a second. */
async function addLedger(place: Place) {
  if (place.options.type === 'mariadb')
    await place.sql(
      'CREATE TABLE IF NOT EXISTS idgen_ledger (entry_key char(64) PRIMARY KEY, entry text NOT NULL)',
    );
}

/** Each side alone on a new database, then on the schema that the other created. */
export async function expectSameIdsAndSchema(db: Database, pairing: Pairing) {
  const [java, node] = [new JavaWriter(pairing), new NodeWriter(pairing)];
  const [theirs, ours] = [await db.fresh(), await db.fresh()];
  await Promise.all([java.open(theirs, 'create'), node.open(ours, 'create')]);
  const [theirIds, ourIds] = await Promise.all([
    insertEach(java, pairing, 200),
    insertEach(node, pairing, 200),
  ]);
  expect(ourIds).toEqual(theirIds);

  const objects = () => Promise.all([theirs, ours].map(schemaOf));
  const before = await objects();
  expect(before[1]).toEqual(before[0]);
  await addLedger(theirs);
  await Promise.all([java.open(ours, 'validate'), node.open(theirs, 'validate')]);
  for (const writer of [java, node]) {
    for (const [entity, ids] of Object.entries(await insertEach(writer, pairing, 60)))
      expect(Math.min(...ids)).toBeGreaterThan(Math.max(...theirIds[entity]));
  }
  expect(await objects()).toEqual(before);
}

/** Tables, their columns, sequences and counter rows: a name that differs is a second counter. */
async function schemaOf(place: Place) {
  const isPostgres = place.options.type === 'postgres';
  const columns = await place.sql(
    `SELECT table_name AS owner, column_name AS name FROM information_schema.columns WHERE table_schema = ${isPostgres ? "'public'" : 'DATABASE()'} AND table_name NOT LIKE 'idgen%' AND column_name <> 'only_row'`,
  );
  const names = columns.map(({ owner, name }) => `${owner}.${name.toLowerCase()}`);
  for (const { owner, name } of columns.filter(({ name }) => /_name$/i.test(name)))
    for (const row of await place.sql(`SELECT "${name}" AS counter FROM "${owner}"`))
      names.push(`${owner}[${row.counter}]`);
  if (isPostgres)
    for (const row of await place.sql('SELECT * FROM pg_sequences'))
      names.push(`${row.sequencename} by ${row.increment_by}`);
  return names.sort();
}

/** One Java and two Node processes fill the same tables. Midway, one of each side is killed. */
export async function writeTogether(
  db: Pick<Database, 'fresh'>,
  pairing: Pairing,
  creator: 'java' | 'node' = 'java',
) {
  const place = await db.fresh();
  const [java, node, bulk] = [
    /spring|quarkus/.test(pairing.peer)
      ? new FrameworkWriter(pairing.peer)
      : new JavaWriter(pairing),
    new NodeWriter(pairing),
    new NodeWriter(pairing, 'bulk'),
  ];
  const [first, second] = creator === 'java' ? [java, node] : [node, java];
  await first.open(place, 'create');
  await addLedger(place);
  await Promise.all([first, second, bulk].map((writer) => writer.open(place, 'validate')));
  for (let round = 0; round < roundsOf(pairing); round++) {
    const results = await Promise.allSettled(
      [java, node, bulk].map(async (writer) => {
        if (round === roundsOf(pairing) / 2 && writer !== bulk) await writer.restart();
        await insertEach(writer, pairing, ROWS_PER_ROUND);
      }),
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }
  return place;
}

export async function expectInterleavedRows(place: Place, pairing: Pairing) {
  for (const entity of entitiesOf(pairing)) {
    const rows = await place.sql(
      `SELECT id AS "id", writer AS "writer" FROM ${tableOf(entity)} ORDER BY id`,
    );
    const ids = ascending(rows.map(({ id }) => Number(id)));
    expect(new Set(ids).size).toBe(rowsOf(pairing));
    expect(ids[0]).toBeGreaterThan(0);
    for (const name of ['java', 'node', 'bulk']) {
      const turns = rows.filter(
        ({ writer }, index) => writer === name && rows[index - 1]?.writer !== name,
      );
      expect(turns.length).toBeGreaterThanOrEqual(3);
    }
  }
}

export function testPairing(
  db: Database,
  title: string,
  pairing: Pairing,
  creator?: 'java' | 'node',
) {
  test(`${title}: the same first 200 ids, and each starts on the other's schema`, () =>
    expectSameIdsAndSchema(db, pairing));
  test(`${title}: three processes write ${rowsOf(pairing)} rows to each table`, async () =>
    expectInterleavedRows(await writeTogether(db, pairing, creator), pairing));
}
