// Random billing programs on two instances. A plain model checks the rules of document numbers after each step.
import fc from 'fast-check';
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import { ChildEntity, Column, Entity, ManyToOne, PrimaryColumn, TableInheritance } from 'typeorm';
import { ALL, on } from '../support/databases.js';
import { RolledBack } from '../support/helpers.js';

const isDue = (paper) => !!paper.approved && paper.sentOn !== null;

@Entity()
class Firm {
  @PrimaryColumn() id: number;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Paper {
  @PrimaryColumn() @GeneratedValue() id: number;
  @ManyToOne(() => Firm) firm: any;
  @Column({ default: false }) approved: boolean;
  @Column({ type: 'date', nullable: true }) sentOn: string;
  @Column({ default: 0 }) total: number;
  @Column({ nullable: true })
  @GaplessNumber({ name: 'paper_no', format: 'P-{seq}', scope: 'firm', when: isDue })
  number: string = '';
}

@ChildEntity()
class Credit extends Paper {}

const step = fc.record({
  action: fc.constantFrom(
    ...[
      'save new',
      'save new',
      'insert',
      'insertAll',
      'assign',
      'load',
      'save loaded',
      'save loaded',
      'save partial',
      'save partial',
    ],
    ...[
      'save unheard',
      'update',
      'update with loaded',
      'update by SQL',
      'type',
      'type new',
      'import',
      'restart',
    ],
  ),
  instance: fc.nat(1),
  row: fc.nat(9),
  firm: fc.integer({ min: 1, max: 2 }),
  isCredit: fc.boolean(),
  changes: fc.record(
    {
      approved: fc.constantFrom(true, true, false),
      sentOn: fc.constantFrom('2026-03-01', '2026-03-02', null),
      total: fc.nat(9),
    },
    { requiredKeys: ['total'], noNullPrototype: true },
  ),
  rollsBack: fc.nat(5).map((chance) => chance === 0),
});

on(ALL, 'document numbers', (db) => {
  test('keep their rules through any program', async () => {
    const place = await db.fresh();
    const start = () =>
      place.open([Firm, Paper, Credit], { schema: 'create' }, { synchronize: false });
    await (await place.connect([Firm, Paper, Credit])).destroy();
    const apps = [await start()];
    // sql.js has its file to itself.
    if (db.type !== 'sqljs') apps.push(await start());
    let firms = 0;
    let numbered = 0;

    async function play(steps) {
      const base = (firms += 2);
      await apps[0].manager.insert(Firm, [{ id: base + 1 }, { id: base + 2 }]);
      const where = [{ firm: { id: base + 1 } }, { firm: { id: base + 2 } }];
      const read = (manager) =>
        manager.find(Paper, { where, relations: { firm: true }, order: { id: 'ASC' } });
      const last = { [base + 1]: 0, [base + 2]: 0 };
      let [rows, loaded]: any[] = [[], undefined];

      for (const { action, instance, row, firm: side, isCredit, changes, rollsBack } of steps) {
        const at = instance % apps.length;
        const { ids, ds } = apps[at];
        const target = rows[row % rows.length];
        const firm = { id: action === 'type' && target ? target.firm.id : base + side };
        const typed = /type|import/.test(action) ? `P-${last[firm.id] + 1 + (row % 2)}` : undefined;
        const fresh = () =>
          Object.assign(
            isCredit ? new Credit() : new Paper(),
            { firm },
            changes,
            typed && { number: typed },
          );
        const Class = isCredit ? Credit : Paper;
        const update = (manager, values) => manager.update(Paper, target.id, values);
        const actions = {
          'save new': (manager) => manager.save([fresh(), fresh()]),
          'type new': (manager) => manager.save(fresh()),
          insert: (manager) => manager.insert(Class, fresh()),
          insertAll: (manager) => ids.insertAll(Class, [fresh(), fresh()], { manager }),
          assign: async (manager) => manager.save(await ids.assign(fresh(), { manager })),
          load: async () => (loaded = target),
          'save loaded': (manager) =>
            loaded &&
            manager.save(
              Object.assign(new loaded.constructor(), loaded, changes, { number: null }),
            ),
          'save partial': (manager) =>
            target && manager.save(target.constructor, { id: target.id, ...changes }),
          'save unheard': (manager) =>
            target &&
            manager.save(target.constructor, { id: target.id, ...changes }, { listeners: false }),
          update: (manager) => target && update(manager, changes),
          'update with loaded': (manager) =>
            loaded &&
            manager.update(Paper, loaded.id, {
              approved: loaded.approved,
              number: null,
              ...changes,
            }),
          'update by SQL': (manager) =>
            target && update(manager, { approved: () => 'NOT approved' }),
          type: (manager) => target && update(manager, { ...changes, number: typed }),
          import: (manager) =>
            manager.query(
              `INSERT INTO ${ds.driver.escape('paper')} (${['id', 'kind', 'firmId', 'number'].map((name) => ds.driver.escape(name))}) VALUES (${-(base * 100 + rows.length)}, 'Paper', ${firm.id}, '${typed}')`,
            ),
        };
        if (action === 'restart') apps[at] = await apps[at].close().then(start);
        else
          await ds
            .transaction(async (manager) => {
              await actions[action](manager);
              if (rollsBack) throw new RolledBack();
            })
            .catch((error) => {
              const mayBeRefused =
                /update|unheard/.test(action) && error.code === 'UNSUPPORTED_WRITE';
              if (!mayBeRefused && !(error instanceof RolledBack)) throw error;
            });
        if (action === 'import') await ids.resync('paper_no');

        const now = await read(apps[at].manager);
        const given = { [base + 1]: [], [base + 2]: [] };
        for (const paper of now) {
          const before = rows.find(({ id }) => id === paper.id)?.number ?? null;
          if (paper.number === before)
            expect([action, isDue(paper) && before === null]).toEqual([action, false]);
          else if (paper.number === typed && paper.firm.id === firm.id)
            last[firm.id] = Number(typed.slice(2));
          else {
            expect([action, before, isDue(paper)]).toEqual([action, null, true]);
            given[paper.firm.id].push(paper.number);
          }
        }
        for (const [id, numbers] of Object.entries(given)) {
          expect([action, numbers]).toEqual([action, numbers.map(() => `P-${++last[id]}`)]);
          numbered += numbers.length;
        }
        rows = now;
      }
    }

    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 12, maxLength: 24 }), play), {
      seed: 20_261_224,
      numRuns: db.type === 'sqljs' ? 10 : 20,
      endOnFailure: true,
    });
    expect(numbered).toBeGreaterThan(10);
  });
});
