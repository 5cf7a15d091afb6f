import fc from 'fast-check';
import { GeneratedValue } from 'nestjs-idgen/standalone';
import {
  Column,
  Entity,
  Generated,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  VersionColumn,
} from 'typeorm';
import { ALL, on, postgres } from '../support/databases.js';
import { RolledBack } from '../support/helpers.js';

const outcomeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'stored',
    (error) => error.constructor.name,
  );

on(ALL, 'odd values', (db) => {
  @Entity()
  class Odd {
    @PrimaryColumn() @GeneratedValue() id: number;
    @VersionColumn() version: number;
    @Column({ type: 'uuid', nullable: true }) @Generated('uuid') token: string;
    @Column({ type: 'int', nullable: true }) count: number;
    @Column({ type: 'text', nullable: true }) text: string;
    @Column({ default: 'usual' }) required: string;
  }
  @Entity()
  class Numbered {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column() @Generated('increment') place: number;
  }
  const UUID = '00000000-0000-4000-8000-000000000001';
  const odd = fc.record(
    {
      version: fc.constantFrom(null, 7),
      token: fc.constantFrom<unknown>(null, UUID, Buffer.from(UUID.replaceAll('-', ''), 'hex')),
      count: fc.constantFrom<unknown>(NaN, Infinity, null, '12', 3),
      text: fc.constantFrom<unknown>(Buffer.from('bytes'), 12, true, ''),
      required: fc.constantFrom(null, 'given'),
    },
    { requiredKeys: [] },
  );

  test.each(db.isServer && db !== postgres ? ['strict', 'lax'] : ['strict'])(
    'go through insertAll as through save, on a %s server',
    async (mode) => {
      const { ds, ids, manager } = await db.open([Odd], {}, { poolSize: 1 });
      if (mode === 'lax') await ds.query("SET sql_mode = ''");
      async function resultOf(write, sample) {
        // The plain row makes it a statement of several, where servers are more forgiving.
        const outcome = await outcomeOf(write([{ ...sample }, { token: UUID }]));
        const rows = await ds.query('SELECT * FROM odd ORDER BY id');
        await ds.query('DELETE FROM odd');
        return [
          outcome,
          rows.map(({ id, token, ...row }, index) => ({
            ...row,
            token: index === 0 && !('token' in sample) ? typeof token : token,
          })),
        ];
      }
      const saveEach = (rows) =>
        manager.transaction(async (inside) => {
          for (const row of rows) await inside.save(Odd, row);
        });
      await fc.assert(
        fc.asyncProperty(odd, async (sample) =>
          expect(await resultOf((rows) => ids.insertAll(Odd, rows), sample)).toEqual(
            await resultOf(saveEach, sample),
          ),
        ),
        { seed: 20_261_223, numRuns: 80, endOnFailure: true },
      );
    },
  );

  if (db === postgres)
    test('in a serial column are dropped, as by save', async () => {
      const { ids, manager } = await db.open([Numbered]);
      const rows = [
        await manager.save(Numbered, { place: 70 }),
        ...(await ids.insertAll(Numbered, [{ place: 80 }, {}])),
      ];
      expect(rows.map(({ place }) => place)).toEqual([1, 2, 3]);
      expect(await manager.find(Numbered, { order: { id: 'ASC' } })).toEqual(rows);
    });
});

on(ALL, "an entity and its twin with TypeORM's key", (db) => {
  @Entity()
  class Ours {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column({ unique: true }) code: string;
    @Column() amount: number;
  }
  @Entity()
  class Twin {
    @PrimaryGeneratedColumn() id: number;
    @Column({ unique: true }) code: string;
    @Column() amount: number;
  }
  const step = fc.record({
    write: fc.constantFrom('save', 'save', 'save two', 'insert', 'remove', 'save and roll back'),
    object: fc.nat(3),
    // Few codes, so that they clash. A null amount fails too.
    code: fc.constantFrom('a', 'b', 'c', 'd'),
    amount: fc.option(fc.nat(99), { freq: 4 }),
  });

  /** What can be compared after each step: outcomes, rows, and whether each object points at its row. */
  async function play(manager, Entity, steps) {
    await manager.createQueryBuilder().delete().from(Entity).execute();
    const objects = [0, 1, 2, 3].map(() => new Entity());
    const log = [];
    for (const { write, object, code, amount } of steps) {
      const target = Object.assign(objects[object], { code, amount });
      const writes = {
        save: () => manager.save(target),
        'save two': () => manager.save([target, objects[(object + 1) % 4]]),
        insert: async () => target.id ?? manager.insert(Entity, target),
        remove: async () => target.id && manager.remove(target),
        async 'save and roll back'() {
          // TypeORM's own id would go stale here, and SQLite would give it to another row.
          const copy = Object.assign(new Entity(), target);
          await manager.transaction((inside) =>
            inside.save(copy).then(() => Promise.reject(new RolledBack())),
          );
        },
      };
      const outcome = await outcomeOf(writes[write]());
      const rows = await manager.find(Entity, { order: { code: 'ASC' } });
      log.push([
        outcome,
        rows.map((row) => [row.code, row.amount]),
        objects.map(({ id }) => id && (rows.find((row) => row.id === id)?.code ?? 'no row')),
      ]);
    }
    return log;
  }

  test('end alike after any writes, failures and retries', async () => {
    const { manager } = await db.open([Ours, Twin]);
    await fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 14 }), async (steps) =>
        expect(await play(manager, Ours, steps)).toEqual(await play(manager, Twin, steps)),
      ),
      { seed: 20_261_223, numRuns: 25, endOnFailure: true },
    );
  });
});
