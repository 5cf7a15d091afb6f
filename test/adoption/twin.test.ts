// The definition of adoption: random programs end alike with the decorator and without it.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { ALL, on, postgres } from '../support/databases.js';
import { RolledBack } from '../support/helpers.js';

function tags(table: string, ours?: PropertyDecorator) {
  @Entity(table)
  class Tag {
    @PrimaryGeneratedColumn() id: number;
    @Column({ unique: true }) code: string;
    @Column() amount: number;
    @Column({ default: 'usual' }) kind: string;
  }
  ours?.(Tag.prototype, 'id');
  return Tag;
}

const into = (manager, Tag) => manager.createQueryBuilder().insert().into(Tag);
const WRITES = {
  save: (manager, Tag, rows) => manager.save(Tag, rows),
  'save in chunks': (manager, Tag, rows) => manager.save(Tag, rows, { chunk: 1 }),
  'save unheard': (manager, Tag, rows) => manager.save(Tag, rows, { listeners: false }),
  'save untouched': (manager, Tag, rows) => manager.save(Tag, rows, { reload: false }),
  'save bare': (manager, Tag, [row]) => manager.save(Tag, row, { transaction: false }),
  insert: (manager, Tag, rows) => manager.insert(Tag, rows),
  'insert untouched': (manager, Tag, rows) =>
    into(manager, Tag).values(rows).updateEntity(false).execute(),
  'insert unheard': (manager, Tag, rows) =>
    into(manager, Tag).values(rows).callListeners(false).useTransaction(true).execute(),
  'insert listed': (manager, Tag, rows) =>
    manager.createQueryBuilder().insert().into(Tag, ['code', 'amount']).values(rows).execute(),
  upsert: (manager, Tag, rows) => manager.upsert(Tag, rows, ['code']),
  orIgnore: (manager, Tag, rows) => into(manager, Tag).values(rows).orIgnore().execute(),
  remove: (manager, Tag, [row]) => manager.delete(Tag, { code: row.code }),
  update: (manager, Tag, [row]) => manager.update(Tag, { code: row.code }, { amount: 0 }),
  'raw SQL': (manager, Tag, [row]) =>
    manager.query(
      `INSERT INTO ${manager.connection.getMetadata(Tag).tableName} (code, amount) VALUES ('${row.code}', 1)`,
    ),
  truncate: null,
  restart: null,
};

const step = fc.record({
  write: fc.constantFrom(...Object.keys(WRITES)),
  rows: fc.array(
    fc.record({
      id: fc.constantFrom(
        'none',
        'none',
        'none',
        'null',
        'blank',
        'zero',
        'negative',
        'taken',
        'ahead',
        'far',
      ),
      code: fc.constantFrom(...'abcdefgh'),
      // A null amount fails.
      amount: fc.option(fc.nat(99), { freq: 12 }),
    }),
    { minLength: 1, maxLength: 2 },
  ),
  object: fc.constantFrom('new', 'new', 'new', 'reused', 'frozen'),
  rollsBack: fc.nat(7).map((chance) => chance === 0),
});

const isSave = (write) => write.startsWith('save');
const isConflict = (write) => /upsert|orIgnore/.test(write);

/** Each entry of the list in docs/adopted-keys.md, and the steps that it excuses from the comparison. */
const DIFFERENCES = {
  'supplied id': ({ type, write, ids }) =>
    type === 'postgres' && !isSave(write) && write !== 'insert listed' && ids.includes('taken'),
  // These two change which ids are given, so ids are compared by the rows that they lead to.
  'far id': () => false,
  'skipped ids': ({ type, object, rollsBack, hasLostRow }) =>
    type !== 'postgres' && object === 'reused' && (rollsBack || hasLostRow),
  truncate: () => false,
  'insert from select': () => false,
  'own row': ({ write, ids, object }) =>
    isConflict(write) && (object === 'reused' || ids.some((id) => !/none|null/.test(id))),
  'own id': ({ type, write, ids }) =>
    (type === 'mysql' && ids.includes('negative')) ||
    (/mysql|sql(ite|js)/.test(type) &&
      /^insert/.test(write) &&
      ids.length > 1 &&
      ids.some((id) => !/none|null/.test(id))),
  'frozen object': ({ write, object }) => object === 'frozen' && !write.includes('untouched'),
  'early id': () => false,
  placeholder: () => false,
};

test('the docs list the differences that this test knows', () => {
  const listed = readFileSync('docs/adopted-keys.md', 'utf8').split('## What differs')[1];
  expect([...listed.matchAll(/^\| `([a-z ]+)`/gm)].map(([, name]) => name)).toEqual(
    Object.keys(DIFFERENCES),
  );
});

on(ALL, 'an adopted key and its twin', (db) => {
  const [Ours, Twin] = [tags('ours', GeneratedValue()), tags('twin')];

  test.each(['nobody', 'a subscriber'])(
    'end alike after any program that %s watches',
    async (watcher) => {
      const place = await db.fresh();
      async function start() {
        const app = await place.open([Ours, Twin]);
        if (watcher !== 'nobody') app.ds.subscribers.push({ beforeInsert() {} });
        return app;
      }
      let app = await start();
      const truncate = (table) =>
        app.ds.query(
          db === postgres
            ? `TRUNCATE ${table} RESTART IDENTITY`
            : `${db.isServer ? 'TRUNCATE' : 'DELETE FROM'} ${table}`,
        );

      async function play(Tag, table, steps) {
        await truncate(table);
        const log = [];
        let last: any = {};
        for (const { write, rows: samples, object, rollsBack } of steps) {
          if (write === 'truncate') await truncate(table).then(() => (last = {}));
          if (write === 'restart' && Tag === Ours) app = await app.close().then(start);
          const before = await app.manager.find(Tag, { order: { code: 'ASC' } });
          const hasLostRow = last.id != null && !before.some(({ id }) => id === last.id);
          const ids = samples.map(({ id }) => id);
          const facts = { type: db.type, write, ids, object, rollsBack, hasLostRow };
          if (!WRITES[write] || Object.values(DIFFERENCES).some((excuses) => excuses(facts)))
            continue;

          const highest = Math.max(0, ...before.map(({ id }) => id));
          const rows = samples.map(({ id, ...row }, index) => {
            if (object === 'reused' && index === 0) return Object.assign(last, row);
            const given = {
              null: null,
              blank: '',
              zero: 0,
              negative: -1,
              taken: before[0]?.id,
              ahead: highest + 70 + 9 * index,
              far: highest + 2e6 + 9 * index,
            };
            const made = id === 'none' ? row : { ...row, id: given[id] };
            return object === 'frozen' ? Object.freeze(made) : made;
          });
          const sent = rows.map(({ id }) => id);
          const run = (manager) => WRITES[write](manager, Tag, rows);
          const outcome = await (
            rollsBack
              ? app.ds.transaction((manager) =>
                  run(manager).then(() => Promise.reject(new RolledBack())),
                )
              : run(app.manager)
          ).then(
            () => 'stored',
            (error) => error.constructor.name,
          );
          const after = await app.manager.find(Tag, { order: { code: 'ASC' } });
          const rowOf = ({ id }, index) =>
            id == null
              ? 'no id'
              : write.includes('untouched') && id === sent[index]
                ? 'as sent'
                : after.find((row) => row.id === id)?.code;
          // `own row` and `own id`: only ours must lead to the object's row, and sql.js counts wrongly.
          const isOnlyOurs =
            isConflict(write) || (db.type === 'sqljs' && /^insert( unheard| listed)?$/.test(write));
          if (Tag === Ours && isOnlyOurs && outcome === 'stored')
            rows.forEach((row, index) =>
              expect([row.code, write === 'orIgnore' && 'no id']).toContain(rowOf(row, index)),
            );
          log.push({
            write,
            outcome,
            rows: after.map(({ id, ...row }) => ({ ...row, id: id > 0 ? 'generated' : id })),
            objects:
              outcome === 'stored' &&
              !isOnlyOurs &&
              rows.map((row, index) => [rowOf(row, index), row.kind]),
          });
          last =
            outcome === 'stored' &&
            object !== 'frozen' &&
            !isOnlyOurs &&
            /^(save|insert)$/.test(write)
              ? rows[0]
              : {};
        }
        return log;
      }

      await fc.assert(
        fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 14 }), async (steps) =>
          expect(await play(Ours, 'ours', steps)).toEqual(await play(Twin, 'twin', steps)),
        ),
        { seed: 20_261_224, numRuns: db.isServer ? 25 : 12, endOnFailure: true },
      );
    },
  );
});
