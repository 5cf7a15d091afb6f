import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { EntitySchema } from 'typeorm';
import { jdbcSettings } from '../../scripts/lib/java.js';
import { project, writeFiles } from '../support/command.js';
import { mariadb, mysql, on, type Place, postgres } from '../support/databases.js';
import { refusedAtStart } from '../support/helpers.js';
import { startJava } from './writers.js';

const int = { type: 'int', nullable: true } as const;
const SCHEMA = {
  name: 'item',
  columns: { id: { type: 'int', primary: true }, code: int, number: int },
} as const;
const TABLE =
  'CREATE TABLE item (id int PRIMARY KEY, code int, number int);\nINSERT INTO item (id, code) VALUES (70, 70);\n';
const HOSTILE = "a'${x};\n--c ${user.home} \\ ? {fn y} /* é";
const optionsFor = (allocationSize: number) =>
  ({
    schema: 'validate',
    columns: {
      'item.id': { strategy: 'sequence', allocationSize },
      'item.code': { strategy: 'table', pkColumnValue: HOSTILE, allocationSize },
      'item.number': { strategy: 'gapless' },
    },
  }) as const;

let tools;
beforeAll(() => void (tools = startJava('migrations', 'idgen.migrations.Tools')));
afterAll(() => tools.kill());

function applicationOn(place: Place) {
  const { folder, command } = project({
    'source.js': `const { DataSource, EntitySchema } = require('typeorm');
      exports.idGenOptions = JSON.parse(process.env.OPTIONS);
      exports.default = new DataSource({ ...${JSON.stringify(place.options)}, entities: [new EntitySchema(${JSON.stringify(SCHEMA)})] });`,
  });
  const [url, , user, password] = Object.values(jdbcSettings(place.options));
  const open = (options) => place.open([new EntitySchema(SCHEMA)], options, { synchronize: false });
  let highest = { id: 70, code: 70 };
  return {
    folder,
    open,
    apply: (tool: string, path: string) =>
      tools.send(tool, url, user, password, join(folder, path)),
    migration: async (path: string, format: string, options: object) =>
      JSON.parse(
        (
          await command(['-d', 'source.js', 'migration', path, '--format', format, '--json'], {
            OPTIONS: JSON.stringify(options),
          })
        ).stdout,
      ),
    async expectHigherIds(size: number) {
      const { ids, manager, close } = await open(optionsFor(size));
      const row = await manager.save<any, any>('item', {});
      expect([row.id > highest.id, row.code > highest.code]).toEqual([true, true]);
      // What it holds counts as used.
      const [id, code] = ids.stats().map(({ held }) => held);
      highest = { id: row.id + id, code: row.code + code };
      await close();
    },
  };
}

on([postgres, mariadb, mysql], 'our migrations', (db) => {
  test('are applied by Flyway, and undone by its undo script', async () => {
    const app = applicationOn(await db.fresh());
    writeFiles(app.folder, { 'db/V1__tables.sql': TABLE });
    await app.apply('flyway', 'db');
    for (const [version, size] of [
      [2, 50],
      [3, 500],
    ]) {
      await refusedAtStart(app.open(optionsFor(size)));
      await app.migration(`db/V${version}__counters`, 'flyway', optionsFor(size));
      expect(await app.apply('flyway', 'db')).toBe(1);
      await app.expectHigherIds(size);
    }
    // Only Flyway's paid editions run undo scripts as such.
    cpSync(join(app.folder, 'db/U3__counters.sql'), join(app.folder, 'db/V4__undo.sql'));
    expect(await app.apply('flyway', 'db')).toBe(1);
    await app.expectHigherIds(50);
  });

  test('are applied and rolled back by Liquibase', async () => {
    const place = await db.fresh();
    await place.sql(...TABLE.trim().split('\n'));
    const app = applicationOn(place);
    const files = [];
    for (const size of [50, 500]) {
      await refusedAtStart(app.open(optionsFor(size)));
      const { file, changes } = await app.migration('db/counters', 'liquibase', optionsFor(size));
      expect(await app.apply('update', file)).toBe(changes.length);
      await app.expectHigherIds(size);
      files.push(file);
    }
    for (const [tool, file] of [
      ['rollback', files[1]],
      ['rollback', files[0]],
      ['update', files[0]],
    ]) {
      await app.apply(tool, file);
      await app.expectHigherIds(50);
    }
  });
});

on([postgres, mariadb], "a sequence from Liquibase's createSequence", (db) => {
  test.each([1, 50])('with incrementBy %i works, or gets the exact fix', async (incrementBy) => {
    const place = await db.fresh();
    await place.sql(TABLE.split('\n')[0]);
    const app = applicationOn(place);
    const changes = [{ createSequence: { sequenceName: 'item_seq', startValue: 1, incrementBy } }];
    writeFiles(app.folder, {
      'db/log.json': { databaseChangeLog: [{ changeSet: { id: '1', author: 'test', changes } }] },
    });
    await app.apply('update', 'db/log.json');
    const optionsOf = (allocationSize?: number) => ({
      schema: 'validate',
      columns: { 'item.id': { strategy: 'sequence', allocationSize } },
    });
    if (incrementBy === 1)
      await refusedAtStart(app.open(optionsOf()), 'Either set allocationSize: 1');
    const { manager, warnings } = await app.open(optionsOf(incrementBy));
    expect(await manager.save('item', [{}, {}])).toMatchObject([{ id: 1 }, { id: 2 }]);
    expect(warnings).toEqual(
      db === mariadb ? [expect.stringContaining('waits up to a second')] : [],
    );
  });
});

on(postgres, 'a name that Flyway would misread', (db) => {
  test('is refused', async () => {
    const options = { columns: { 'item.id': { strategy: 'sequence', sequenceName: 'a${b}' } } };
    expect(
      (await applicationOn(await db.fresh()).migration('db/V1__a', 'flyway', options)).error
        .message,
    ).toContain('flyway would misread');
  });
});
