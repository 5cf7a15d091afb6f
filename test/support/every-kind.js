// A program as users wrote it for the first release. It runs on the library in the given folder.
import 'reflect-metadata';
import { pathToFileURL } from 'node:url';
import { DataSource, EntitySchema } from 'typeorm';
import { serveLines } from '../../scripts/lib/line-process.js';

const [folder, database] = process.argv.slice(2);
const { attachIdGen } = await import(pathToFileURL(`${folder}/dist/esm/standalone.js`).href);
const GENERATORS = {
  id: { strategy: 'sequence' },
  shelf: { strategy: 'table', optimizer: 'pooled-lo' },
  flake: { strategy: 'snowflake' },
  number: {
    strategy: 'gapless',
    format: '{yyyy}-{seq}',
    reset: 'year',
    scope: (paper) => paper.tenant,
    date: () => '2026-05-01',
  },
};
const text = { type: 'varchar', unique: true };
const Paper = new EntitySchema({
  name: 'paper',
  columns: {
    id: { type: 'int', primary: true },
    shelf: { type: 'int', unique: true },
    flake: text,
    number: text,
    tenant: { type: 'varchar' },
  },
});
const dataSource = new DataSource({ ...JSON.parse(database), entities: [Paper] });
const warnings = [];
let ids;

await serveLines({
  async open(schema) {
    await dataSource.setOptions({ synchronize: schema === 'create' }).initialize();
    const columns = Object.fromEntries(
      Object.entries(GENERATORS).map(([name, generator]) => [`paper.${name}`, generator]),
    );
    ids = await attachIdGen(dataSource, {
      columns,
      onDrift: 'fail',
      logger: { log() {}, warn: (message) => warnings.push(message) },
    });
  },
  save: (count) =>
    dataSource.manager.save(
      Paper,
      Array.from({ length: Number(count) }, () => ({ tenant: 'Zürich' })),
    ),
  trouble: async () => [
    ...warnings,
    ...(await ids.status()).flatMap(({ problem }) => problem ?? []),
  ],
});
