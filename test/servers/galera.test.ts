import { SequenceGenerator, TableGenerator } from 'nestjs-idgen/standalone';
import { GaleraNode } from '../../scripts/lib/mysql.js';
import { project } from '../support/command.js';
import { Database, Place } from '../support/databases.js';
import { item } from '../support/helpers.js';

const nodes = [new GaleraNode(), new GaleraNode()];

beforeAll(async () => {
  await nodes[0].join();
  await nodes[1].join(nodes[0]);
});
afterAll(() => Promise.all(nodes.map((node) => node.remove())));

/** One new database, as each node serves it. */
async function places() {
  const first = await new Database('mariadb', nodes[0].url).fresh();
  const url = Object.assign(new URL(first.options.url), { port: new URL(nodes[1].url).port }).href;
  // Waits until the second node has applied what the first has committed.
  const caughtUp = () =>
    new Place({ type: 'mariadb', url: nodes[1].url }).sql(
      'SET wsrep_sync_wait = 1',
      'SELECT 1 FROM mysql.db',
    );
  return { first, second: new Place({ type: 'mariadb', url }), caughtUp };
}

async function distinctIds(apps, Item) {
  const drawn = new Set();
  await Promise.all(
    apps.map(async ({ ids }) => {
      for (let count = 0; count < 300; count++) drawn.add(await ids.next(Item));
    }),
  );
  return drawn.size;
}

function check({ options }: Place, strategy: string) {
  const { command } = project({
    'source.mjs': `import { DataSource } from 'typeorm';
      export default new DataSource(${JSON.stringify(options)});
      export const idGenOptions = { generators: { tickets: { strategy: '${strategy}' } } };`,
  });
  return command(['check', '-d', 'source.mjs']);
}

test.each([
  ['sequence', SequenceGenerator],
  ['table', TableGenerator],
] as const)('a %s gives no id twice, on two nodes or through one', async (strategy, Generator) => {
  const Item = item(Generator({ allocationSize: 1 }));
  const { first, second, caughtUp } = await places();
  const one = await first.open([Item], { generators: { tickets: { strategy } } });
  await caughtUp();
  const other = await second.open([Item], {}, { synchronize: false });
  expect(await distinctIds([one, other], Item)).toBe(600);
  expect(await distinctIds([one, await first.open([Item])], Item)).toBe(600);
  expect([...one.warnings, ...other.warnings]).toEqual([]);
  expect(await check(first, strategy)).toMatchObject({ exitCode: 0 });
});

test('a sequence without the ledger works, but start-up warns and the check fails', async () => {
  const { first } = await places();
  const generators = { tickets: { strategy: 'sequence' } } as const;
  await first.open([], { generators });
  await first.sql('DROP TABLE idgen_ledger');
  const { ids, warnings } = await first.open([], { generators }, { synchronize: false });
  expect(warnings).toContainEqual(expect.stringMatching(/tickets.*Galera.*TABLE/));
  expect(await ids.next('tickets')).toBe(1);
  expect(await check(first, 'sequence')).toMatchObject({
    exitCode: 1,
    stdout: expect.stringMatching(/Galera.*TABLE/),
  });
});
