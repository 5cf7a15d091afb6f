// Random billing programs on two instances. A plain model foretells each step's outcome and every stored row.
import fc from 'fast-check';
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import {
  ChildEntity,
  Column,
  Entity,
  In,
  IsNull,
  ManyToOne,
  Not,
  PrimaryColumn,
  QueryFailedError,
  TableInheritance,
  Unique,
} from 'typeorm';
import { ALL, on } from '../support/databases.js';
import { RolledBack } from '../support/helpers.js';

const isDue = (paper) => !!paper.approved && paper.sentOn !== null;

const FORMS = {
  functions: {
    scope: (paper) => `${paper.firm.toUpperCase()}/${paper.book}`,
    when: isDue,
    isRelation: false,
  },
  'a condition and names': {
    scope: ['firm', 'book'],
    when: { approved: true, sentOn: Not(IsNull()) },
    isRelation: true,
  },
};

function entities({ scope, when, isRelation }) {
  @Entity()
  class Firm {
    @PrimaryColumn() id: string;
  }

  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  @Unique(['firm', 'book', 'number'])
  class Paper {
    @PrimaryColumn() @GeneratedValue() id: number;
    @Column() label: number;
    @(isRelation ? ManyToOne(() => Firm) : Column('varchar')) firm: any;
    @Column() book: string;
    @Column({ type: 'date' }) issuedOn: string;
    @Column({ default: false }) approved: boolean;
    @Column({ type: 'date', nullable: true }) sentOn: string;
    @Column({ default: 0 }) total: number;
    @Column({ nullable: true })
    @GaplessNumber({
      name: 'paper_no',
      format: '{yyyy}-{seq}',
      date: 'issuedOn',
      reset: 'year',
      scope,
      when,
    })
    number: string = '';
  }

  @ChildEntity()
  class Credit extends Paper {}

  return { Firm, Paper, Credit };
}

const seldom = <T>(...values: T[]) =>
  fc.oneof(
    { weight: 3, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: fc.constantFrom(...values) },
  );
const DAYS = ['2025-12-31', '2026-01-01'];
const HOMES = ['north', 'south'].flatMap((firm) =>
  ['a', 'b'].flatMap((book) => DAYS.map((issuedOn) => ({ firm, book, issuedOn }))),
);

const step = fc.record({
  action: fc.constantFrom(
    ...['save new', 'save new', 'insert', 'insertAll', 'assign', 'type new', 'import'],
    ...['load', 'save loaded', 'save loaded', 'save partial', 'save partial'],
    ...['save unheard', 'save unheard', 'update', 'update', 'update a firm'],
    ...['update with loaded', 'update by SQL', 'type', 'restart'],
  ),
  instance: fc.nat(1),
  row: fc.nat(5),
  isCredit: fc.boolean(),
  // Where a new row starts, and where a stored one goes.
  home: fc.constantFrom(...HOMES),
  move: fc.record({
    firm: seldom('north', 'south'),
    book: seldom('a', 'b'),
    issuedOn: seldom(...DAYS),
  }),
  edit: fc.record(
    {
      approved: fc.constantFrom(true, true, false),
      sentOn: fc.constantFrom('2026-03-01', '2026-03-02', null),
      total: fc.nat(9),
    },
    { requiredKeys: ['total'] },
  ),
  rollsBack: fc.nat(5).map((chance) => chance === 0),
});

const defined = (values): any =>
  Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
const yearOf = (row) => row.issuedOn.slice(0, 4);
const seriesOf = (row, year = yearOf(row)) => `${row.firm}/${row.book}/${year}`;
const byLabel = (rows) => rows.toSorted((left, right) => left.label - right.label);

/** The rows and counts after a write. `written` are whole rows, in the order in which they are numbered. */
function foretell(before, written, mayNumber: boolean) {
  const last = { ...before.last };
  const rows = written.map((row) => ({ ...row }));
  const due = rows.filter((row) => row.number === null && isDue(row));
  if (due.length > 0 && !mayNumber) return { ...before, outcome: 'refused' };
  // A number counts in the period that it shows, whatever the date of its row.
  for (const row of rows.filter(({ number }) => number !== null)) {
    const [year, seq] = row.number.split('-');
    last[seriesOf(row, year)] = Math.max(last[seriesOf(row, year)] ?? 0, Number(seq));
  }
  for (const row of due) {
    last[seriesOf(row)] = (last[seriesOf(row)] ?? 0) + 1;
    row.number = `${yearOf(row)}-${last[seriesOf(row)]}`;
  }
  rows.push(...before.rows.filter(({ label }) => !written.some((row) => row.label === label)));
  // A row may take its number to a scope that has it already.
  const texts = rows.filter(({ number }) => number).map((row) => seriesOf(row, row.number));
  if (new Set(texts).size < texts.length) return { ...before, outcome: 'duplicate' };
  return { rows, last, outcome: 'stored' };
}

function outcomeOf(error) {
  if (error instanceof RolledBack) return 'rolled back';
  if (error.code === 'UNSUPPORTED_WRITE') return 'refused';
  if (error instanceof QueryFailedError && /duplicate|unique/i.test(error.message))
    return 'duplicate';
  throw error;
}

on(ALL, 'document numbers', (db) => {
  test.each(Object.entries(FORMS))('keep their rules in any program, with %s', async (_, form) => {
    const { Firm, Paper, Credit } = entities(form);
    const place = await db.fresh();
    const start = () =>
      place.open([Firm, Paper, Credit], { schema: 'create' }, { synchronize: false });
    await (await place.connect([Firm, Paper, Credit])).destroy();
    const apps = [await start()];
    // sql.js has its file to itself.
    if (db.type !== 'sqljs') apps.push(await start());
    const met = new Set<string>();
    let [programs, labels] = [0, 0];

    async function play(steps) {
      // Each program has firms of its own.
      const suffix = `-${++programs}`;
      const firms = ['north', 'south'].map((name) => name + suffix);
      await apps[0].manager.insert(
        Firm,
        firms.map((id) => ({ id })),
      );
      const firmOf = (id) => (form.isRelation ? { id } : id);
      const sent = (values) =>
        defined({ ...values, firm: values.firm && firmOf(values.firm + suffix) });
      const read = async (manager) => {
        const papers = await manager.find(Paper, {
          where: { firm: firmOf(In(firms)) },
          relations: form.isRelation ? { firm: true } : {},
          order: { id: 'ASC' },
        });
        return papers.map((paper) => ({
          ...paper,
          firm: (paper.firm.id ?? paper.firm).replace(suffix, ''),
          isCredit: paper instanceof Credit,
        }));
      };
      let model = { rows: [], last: {} };
      let loaded;

      // A series' first use looks at its rows, which would hide a count that was left behind.
      // So most programs start with all series in use, and each ends by asking all for a number.
      const everywhere = { ...steps[0], action: 'post everywhere', instance: 0, rollsBack: false };
      const rebook = { ...everywhere, action: 'update the highest' };
      const program = [...(programs % 4 ? [everywhere] : []), ...steps, rebook, everywhere];

      for (const { action, instance, row, isCredit, home, move, edit, rollsBack } of program) {
        const at = instance % apps.length;
        const { ids, ds } = apps[at];
        // One of the newest rows, and often a draft, since numbered rows soon outnumber those.
        const drafts = model.rows.filter(({ number }) => number === null);
        const pool = row % 2 && drafts.length > 0 ? drafts : model.rows;
        const target = byLabel(pool).at(-1 - (row % pool.length));
        if (action === 'load') loaded = target;
        if (action === 'restart') apps[at] = await apps[at].close().then(start);

        const changes = { ...edit, ...defined(move) };
        const classOf = (paper) => (paper.isCredit ? Credit : Paper);
        const objectOf = ({ isCredit, number, ...values }) =>
          Object.assign(new (classOf({ isCredit }))(), sent(values), number && { number });
        const typed = (paper) => ({
          number: `${yearOf(paper)}-${(model.last[seriesOf(paper)] ?? 0) + 1 + (row % 2)}`,
        });
        const blank = { approved: false, sentOn: null, number: null };
        const fresh = (more = {}) => ({ label: ++labels, isCredit, ...home, ...edit, ...more });

        // Each action is the rows that it should leave, and the call that writes them.
        const adding = (papers, write) => ({
          written: papers.map((paper) => ({ ...blank, ...paper })),
          write: (manager) => write(manager, papers.map(objectOf)),
        });
        const changing = (papers, values, write) => ({
          written: papers.map((paper) => ({ ...paper, ...values })),
          write: (manager) => write(manager, sent(values)),
        });
        const updating = (values) =>
          changing([target], values, (manager, set) => manager.update(Paper, target.id, set));
        const saving = (options?) =>
          changing([target], changes, (manager, set) =>
            manager.save(classOf(target), { id: target.id, ...set }, options),
          );
        const fromLoaded = (write) => {
          const { isCredit: _class, number: _number, ...stale } = loaded;
          const current = model.rows.filter(({ id }) => id === loaded.id);
          return changing(current, { ...stale, ...changes }, (manager, set) =>
            write(manager, { ...set, number: null }),
          );
        };
        const actions = {
          'post everywhere': () =>
            adding(
              HOMES.map((one) => fresh({ ...one, approved: true, sentOn: '2026-03-01' })),
              (manager, all) => manager.save(all),
            ),
          'save new': () => adding([fresh(), fresh()], (manager, all) => manager.save(all)),
          'type new': () => adding([fresh(typed(home))], (manager, [one]) => manager.save(one)),
          insert: () => adding([fresh()], (manager, [one]) => manager.insert(one.constructor, one)),
          insertAll: () =>
            adding([fresh(), fresh()], (manager, all) =>
              ids.insertAll(classOf({ isCredit }), all, { manager }),
            ),
          assign: () =>
            adding([fresh()], async (manager, [one]) =>
              manager.save(await ids.assign(one, { manager })),
            ),
          import: () => {
            const paper = fresh({ ...blank, ...typed(home), isCredit: false });
            const { label, firm, book, issuedOn, total, number } = paper as any;
            const cells = {
              ...{ id: -label, kind: 'Paper', label, book, issuedOn, total, number },
              [form.isRelation ? 'firmId' : 'firm']: firm + suffix,
            };
            const names = Object.keys(cells).map((name) => ds.driver.escape(name));
            const values = Object.values(cells).map((value) => `'${value}'`);
            return adding([paper], (manager) =>
              manager.query(
                `INSERT INTO ${ds.driver.escape('paper')} (${names}) VALUES (${values})`,
              ),
            );
          },
          'save loaded': () =>
            loaded &&
            fromLoaded((manager, set) => manager.save(Object.assign(new (classOf(loaded))(), set))),
          'save partial': () => target && saving(),
          'save unheard': () => target && saving({ listeners: false }),
          update: () => target && updating(changes),
          // A random move mostly meets its own number. The highest is likely to be free.
          'update the highest': () => {
            const seqOf = ({ number }) => Number(number?.split('-')[1] ?? 0);
            const [top] = byLabel(model.rows).sort((left, right) => seqOf(right) - seqOf(left));
            return changing([top], { book: top.book === 'a' ? 'b' : 'a' }, (manager, set) =>
              manager.update(Paper, top.id, set),
            );
          },
          'update a firm': () =>
            changing(
              model.rows.filter(({ firm }) => firm === home.firm),
              changes,
              (manager, set) => manager.update(Paper, sent({ firm: home.firm }), set),
            ),
          'update with loaded': () =>
            loaded && fromLoaded((manager, { id, ...set }) => manager.update(Paper, id, set)),
          'update by SQL': () =>
            target &&
            changing([target], { approved: !target.approved }, (manager) =>
              manager.update(Paper, target.id, { approved: () => 'NOT approved' }),
            ),
          type: () => target && updating({ ...changes, ...typed({ ...target, ...changes }) }),
        };
        const chosen = actions[action]?.();
        if (!chosen) continue;

        let expected = foretell(model, chosen.written, action !== 'save unheard');
        if (rollsBack && expected.outcome === 'stored')
          expected = { ...model, outcome: 'rolled back' };
        const outcome = await ds
          .transaction(async (manager) => {
            await chosen.write(manager);
            if (rollsBack) throw new RolledBack();
          })
          .then(() => 'stored', outcomeOf);
        if (action === 'import') await ids.resync('paper_no');

        const rows = await read(apps[at].manager);
        expect({ action, outcome, rows: byLabel(rows) }).toEqual({
          action,
          outcome: expected.outcome,
          rows: byLabel(expected.rows).map((paper) => ({ id: expect.any(Number), ...paper })),
        });

        met.add(outcome);
        for (const was of model.rows) {
          const now = rows.find(({ id }) => id === was.id);
          const verb = action.split(' ')[0];
          if (!was.number && now.number) met.add(`${verb} posts`);
          for (const name of ['firm', 'book', 'issuedOn'])
            if (was.number && was[name] !== now[name]) met.add(`${verb} changes ${name}`);
        }
        model = { rows, last: expected.last };
      }
    }

    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 24, maxLength: 32 }), play), {
      seed: 20_261_224,
      numRuns: 16,
      endOnFailure: true,
    });
    // Another seed must not lose a case unnoticed.
    const cases = ['save', 'update']
      .flatMap((verb) =>
        ['posts', 'changes firm', 'changes book', 'changes issuedOn'].map(
          (what) => `${verb} ${what}`,
        ),
      )
      .concat('refused', 'duplicate', 'rolled back');
    expect(cases.filter((one) => !met.has(one))).toEqual([]);
  });
});
