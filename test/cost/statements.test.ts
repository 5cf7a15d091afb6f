// What each everyday write sends once it is warm, beside a twin without our decorators.
// TypeORM's own statements differ between versions, so no other suite reruns this folder.
import {
  GaplessNumber,
  GeneratedValue,
  SequenceGenerator,
  UuidGenerator,
} from 'nestjs-idgen/standalone';
import {
  Column,
  DeleteDateColumn,
  Entity,
  In,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { mariadb, on, postgres, sqlite } from '../support/databases.js';
import { overheard } from '../support/wire.js';

/** A row with more statements than TypeORM names its reasons from these. */
const REASONS = {
  refill: "SQLite refills in the caller's transaction; the savepoint lets that outlive a rollback",
  count:
    "the series' row is moved and read in the write's transaction, so a rollback leaves no gap",
  'stale draft': 'another request may have numbered the draft, so it is read again under a lock',
  'may post': 'an update may post a draft, so one transaction holds it and the number that follows',
  'may move': 'a scope function may read any column, so the row is read before the update too',
  gaps: 'the transaction is READ COMMITTED, since a scan that locks gaps would deadlock with inserts',
  keys: 'the condition may not find its rows after the update, so their keys are read first',
  'read back': 'the stored row judges `when` and the scope, and no RETURNING brings it here',
  shared: "another write on SQLite's one connection may have come first, so the row is read again",
  number: 'only the stored row shows that an update posted it, so a second UPDATE gives the number',
};

// `=` is the same as TypeORM. LOCK is a SELECT that locks its rows.
// `save status` and `update status` post a draft, and mark a posted row as paid.
// A heading lists the kinds of its rows. `function` and `condition` are the forms of `when`.
const TABLE = `
writes                     | on       | TypeORM                    | ours                                                                    | why

# plain, sequence, adopted, uuid
save new, insert in tx     | pg maria | BEGIN INSERT COMMIT        | =
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
save changed, save status  | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed, save status  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
insert, upserts            | pg maria | INSERT                     | =
insert, upserts            | sqlite   | INSERT SELECT              | =
updates                    | all      | UPDATE                     | =

# numbered, scope name, scope function, function: draft, function: posted, condition: draft, condition: posted
upserts                    | pg maria | INSERT                     | refused
upserts                    | sqlite   | INSERT SELECT              | refused

# numbered
save new, insert in tx     | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new, insert in tx     | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT COMMIT               | refill, count
save changed, save status  | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed, save status  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
insert                     | pg maria | INSERT                     | refused
insert                     | sqlite   | INSERT SELECT              | refused
updates                    | all      | UPDATE                     | =

# scope name
save new, insert in tx     | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new                   | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT SELECT COMMIT        | refill, count, read back
save changed, save status  | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed, save status  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
insert                     | pg maria | INSERT                     | refused
insert                     | sqlite   | INSERT SELECT              | refused
insert in tx               | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT SELECT COMMIT                                       | count, read back
updates                    | all      | UPDATE                     | =

# scope function
save new, insert in tx     | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new                   | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT SELECT COMMIT        | refill, count, read back
save changed, save status  | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed, save status  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
insert                     | pg maria | INSERT                     | refused
insert                     | sqlite   | INSERT SELECT              | refused
insert in tx               | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT SELECT COMMIT                                       | count, read back
edits by id, update status | pg       | UPDATE                     | BEGIN LOCK UPDATE COMMIT                                                | may move
edits by id, update status | maria    | UPDATE                     | BEGIN LOCK UPDATE LOCK COMMIT                                           | may move, read back
edits by id, update status | sqlite   | UPDATE                     | SELECT UPDATE SELECT SELECT                                             | may move, read back, shared
update where               | pg       | UPDATE                     | BEGIN LOCK SELECT UPDATE SELECT COMMIT                                  | may move, keys, read back
update where               | maria    | UPDATE                     | SET BEGIN LOCK LOCK UPDATE LOCK COMMIT                                  | gaps, may move, keys, read back
update where               | sqlite   | UPDATE                     | SELECT SELECT UPDATE SELECT                                             | keys, may move, read back

# function: draft
save new                   | pg maria | BEGIN INSERT COMMIT        | =
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT SELECT COMMIT                             | refill, read back
save changed               | pg maria | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK UPDATE SELECT COMMIT                                  | stale draft, read back
save changed               | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT SELECT UPDATE SELECT COMMIT                      | refill, stale draft, read back
save status                | pg       | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK INSERT UPDATE SELECT COMMIT                           | stale draft, count, read back
save status                | maria    | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK INSERT UPDATE SELECT COMMIT                           | stale draft, count, read back
save status                | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT SELECT INSERT UPDATE SELECT UPDATE SELECT COMMIT | refill, stale draft, count, read back
insert                     | pg       | INSERT                     | =
insert                     | maria    | INSERT                     | INSERT SELECT                                                           | read back
insert                     | sqlite   | INSERT SELECT              | INSERT SELECT SELECT                                                    | read back
insert in tx               | pg       | BEGIN INSERT COMMIT        | =
insert in tx               | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT SELECT COMMIT                                              | read back
edits by id                | pg       | UPDATE                     | BEGIN UPDATE COMMIT                                                     | may post
edits by id                | maria    | UPDATE                     | BEGIN UPDATE LOCK COMMIT                                                | may post, read back
edits by id                | sqlite   | UPDATE                     | UPDATE SELECT SELECT                                                    | read back, shared
update status              | pg       | UPDATE                     | BEGIN UPDATE INSERT UPDATE COMMIT                                       | may post, count, number
update status              | maria    | UPDATE                     | BEGIN UPDATE LOCK INSERT UPDATE COMMIT                                  | may post, read back, count, number
update status              | sqlite   | UPDATE                     | UPDATE SELECT SELECT INSERT SELECT UPDATE UPDATE                        | read back, shared, count, number
update where               | pg       | UPDATE                     | BEGIN LOCK UPDATE SELECT COMMIT                                         | may post, keys, read back
update where               | maria    | UPDATE                     | SET BEGIN LOCK UPDATE LOCK COMMIT                                       | gaps, may post, keys, read back
update where               | sqlite   | UPDATE                     | SELECT UPDATE SELECT                                                    | keys, read back

# function: posted
save new, insert in tx     | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new                   | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT SELECT COMMIT        | refill, count, read back
save changed, save status  | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed, save status  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
insert                     | pg maria | INSERT                     | refused
insert                     | sqlite   | INSERT SELECT              | refused
insert in tx               | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT SELECT COMMIT                                       | count, read back
edits by id, update status | pg       | UPDATE                     | BEGIN UPDATE COMMIT                                                     | may post
edits by id, update status | maria    | UPDATE                     | BEGIN UPDATE LOCK COMMIT                                                | may post, read back
edits by id, update status | sqlite   | UPDATE                     | UPDATE SELECT SELECT                                                    | read back, shared
update where               | pg       | UPDATE                     | BEGIN LOCK UPDATE COMMIT                                                | may post, keys
update where               | maria    | UPDATE                     | SET BEGIN LOCK UPDATE COMMIT                                            | gaps, may post, keys
update where               | sqlite   | UPDATE                     | SELECT UPDATE                                                           | keys

# condition: draft
save new                   | pg maria | BEGIN INSERT COMMIT        | =
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT SELECT COMMIT                             | refill, read back
save changed               | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed               | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
save status                | pg       | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK INSERT UPDATE SELECT COMMIT                           | stale draft, count, read back
save status                | maria    | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK INSERT UPDATE SELECT COMMIT                           | stale draft, count, read back
save status                | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT SELECT INSERT UPDATE SELECT UPDATE SELECT COMMIT | refill, stale draft, count, read back
insert                     | pg       | INSERT                     | =
insert                     | maria    | INSERT                     | INSERT SELECT                                                           | read back
insert                     | sqlite   | INSERT SELECT              | INSERT SELECT SELECT                                                    | read back
insert in tx               | pg       | BEGIN INSERT COMMIT        | =
insert in tx               | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT SELECT COMMIT                                              | read back
edits by id, update where  | all      | UPDATE                     | =
update status              | pg       | UPDATE                     | BEGIN UPDATE INSERT UPDATE COMMIT                                       | may post, count, number
update status              | maria    | UPDATE                     | BEGIN UPDATE LOCK INSERT UPDATE COMMIT                                  | may post, read back, count, number
update status              | sqlite   | UPDATE                     | UPDATE SELECT SELECT INSERT SELECT UPDATE UPDATE                        | read back, shared, count, number

# condition: posted
save new, insert in tx     | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new                   | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
save new, insert in tx     | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT SELECT COMMIT        | refill, count, read back
save changed, save status  | pg maria | SELECT BEGIN UPDATE COMMIT | =
save changed, save status  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
insert                     | pg maria | INSERT                     | refused
insert                     | sqlite   | INSERT SELECT              | refused
insert in tx               | maria    | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT SELECT COMMIT                                       | count, read back
edits by id, update where  | all      | UPDATE                     | =
update status              | pg       | UPDATE                     | BEGIN UPDATE COMMIT                                                     | may post
update status              | maria    | UPDATE                     | BEGIN UPDATE LOCK COMMIT                                                | may post, read back
update status              | sqlite   | UPDATE                     | UPDATE SELECT SELECT                                                    | read back, shared
`;

/** Names in the table for several writes. */
const GROUPS = {
  upserts: ['upsert new', 'upsert stored'],
  'edits by id': ['update by id', 'increment', 'softDelete'],
  updates: ['update by id', 'update status', 'update where', 'increment', 'softDelete'],
};

interface Kind {
  /** The decorators of `id`, and those of the twin's. Both default to TypeORM's own counter. */
  id?: PropertyDecorator[];
  twinId?: PropertyDecorator[];
  number?: PropertyDecorator;
  status?: string;
}

const counted = PrimaryGeneratedColumn();
const whenPosted = GaplessNumber({ when: (row: any) => row.status === 'posted' });
const ifPosted = GaplessNumber({ when: { status: In(['posted', 'paid']) } });

/** To add a kind, name it here: the test then fails with the rows that the table lacks. */
const KINDS: Record<string, Kind> = {
  plain: {},
  // A block outlasts the test, so that no write meets a refill.
  sequence: { id: [PrimaryColumn('int'), SequenceGenerator({ allocationSize: 1000 })] },
  adopted: { id: [counted, GeneratedValue()] },
  uuid: {
    id: [PrimaryColumn('uuid'), UuidGenerator({ version: 7 })],
    twinId: [PrimaryGeneratedColumn('uuid')],
  },
  numbered: { number: GaplessNumber() },
  'scope name': { number: GaplessNumber({ scope: 'firm' }) },
  'scope function': { number: GaplessNumber({ scope: (row: any) => row.firm.toUpperCase() }) },
  'function: draft': { number: whenPosted, status: 'draft' },
  'function: posted': { number: whenPosted, status: 'posted' },
  'condition: draft': { number: ifPosted, status: 'draft' },
  'condition: posted': { number: ifPosted, status: 'posted' },
};

const nextStatus = ({ status }) => ({ status: status === 'draft' ? 'posted' : 'paid' });

/** Each gets a row that is stored and loaded, and the values of a new one. */
const WRITES: Record<string, (repository, stored, fresh) => Promise<unknown>> = {
  'save new': (repository, _, fresh) => repository.save(repository.create(fresh)),
  'save changed': (repository, stored) => repository.save(Object.assign(stored, { total: 1 })),
  'save status': (repository, stored) => repository.save(Object.assign(stored, nextStatus(stored))),
  insert: (repository, _, fresh) => repository.insert(fresh),
  'insert in tx': ({ manager, target }, _, fresh) =>
    manager.transaction((inside) => inside.insert(target, fresh)),
  'upsert new': (repository, _, fresh) => repository.upsert(fresh, ['code']),
  'upsert stored': (repository, { code }, fresh) =>
    repository.upsert({ ...fresh, code, total: 1 }, ['code']),
  'update by id': (repository, { id }) => repository.update(id, { total: 1 }),
  'update status': (repository, stored) => repository.update(stored.id, nextStatus(stored)),
  'update where': (repository, { code }) => repository.update({ code }, { total: 1 }),
  increment: (repository, { id }) => repository.increment({ id }, 'total', 1),
  softDelete: (repository, { id }) => repository.softDelete(id),
};

const DATABASES = { pg: postgres, maria: mariadb, sqlite };

const ROWS = TABLE.split('\n# ')
  .slice(1)
  .flatMap((section) => {
    const [heading, ...lines] = section.trim().split('\n');
    return lines.flatMap((line) => {
      const [names, where, typeorm, ours, why] = line.split('|').map((cell) => cell.trim());
      const writes: string[] = names.split(', ').flatMap((name) => GROUPS[name] ?? name);
      const row = {
        databases: where === 'all' ? Object.keys(DATABASES) : where.split(' '),
        typeorm,
        ours: ours === '=' ? typeorm : ours,
        reasons: why?.split(', ') ?? [],
      };
      return heading
        .split(', ')
        .flatMap((kind) => writes.map((write) => ({ kind, write, ...row })));
    });
  });

function entity(table: string, id = [counted], number?: PropertyDecorator) {
  @Entity(table)
  class Row {
    id: any;
    @Column({ unique: true }) code: string;
    @Column() firm: string;
    @Column() status: string;
    @Column() total: number;
    @Column({ nullable: true }) number: number;
    @DeleteDateColumn() deletedAt: Date;
  }
  for (const decorate of id) decorate(Row.prototype, 'id');
  number?.(Row.prototype, 'number');
  return Row;
}

function wordFor(sql: string) {
  const text = sql.replace(/\/\*.*?\*\/|^SET STATEMENT .*? FOR /gs, '');
  const word = /\w+/.exec(text)[0].toUpperCase();
  if (word === 'SELECT' && /\bFOR (NO KEY |KEY )?(UPDATE|SHARE)\b|\bIN SHARE MODE\b/.test(text))
    return 'LOCK';
  return word === 'START' ? 'BEGIN' : word;
}

function refusal(error) {
  if (!['TRANSACTION_REQUIRED', 'UNSUPPORTED_WRITE'].includes(error.code)) throw error;
  return ['refused'];
}

/** Gives each write's statements on its third run, when whatever is read once has been read. */
async function measure(repository, sent: string[], status = 'draft') {
  let count = 0;
  const fresh = () => ({ code: `code ${count++}`, firm: 'north', status, total: 0 });
  const words: Record<string, string> = {};
  for (const [name, write] of Object.entries(WRITES))
    for (let run = 0; run < 3; run++) {
      const { id } = await repository.save(fresh());
      const stored = await repository.findOneByOrFail({ id });
      sent.length = 0;
      const ending = await write(repository, stored, fresh()).then(() => [], refusal);
      // One more round trip lets a statement arrive that the write did not wait for.
      await repository.query('SELECT 0');
      words[name] = sent
        .filter((sql) => sql !== 'SELECT 0')
        .map(wordFor)
        .concat(ending)
        .join(' ');
    }
  return words;
}

for (const [database, db] of Object.entries(DATABASES))
  on(db, 'the statements', () => {
    test.each(Object.entries(KINDS))('of %s are those of the table', async (name, kind) => {
      const { place, sent } = await overheard(db);
      const [Twin, Ours] = [entity('twin', kind.twinId), entity('ours', kind.id, kind.number)];
      // The twin's data source never meets the library.
      const twin = await place.connect([Twin]);
      const typeorm = await measure(twin.getRepository(Twin), sent, kind.status);
      // With a generator beside it, a plain entity is measured while our wrappers are on.
      const { ds } = await place.open([Ours, entity('other', KINDS.adopted.id, GaplessNumber())]);
      const ours = await measure(ds.getRepository(Ours), sent, kind.status);

      expect(
        Object.keys(WRITES)
          .map((write) => `${write} | ${typeorm[write]} | ${ours[write]}`)
          .sort(),
      ).toEqual(
        ROWS.filter((row) => row.kind === name && row.databases.includes(database))
          .map((row) => `${row.write} | ${row.typeorm} | ${row.ours}`)
          .sort(),
      );
    });
  });

test('each row with more statements than TypeORM says why, and no other does', () => {
  const size = (words: string) => words.match(/[A-Z]+/g)?.length ?? 0;
  const costsMore = ({ typeorm, ours }) => size(ours) > size(typeorm);
  expect(ROWS.filter((row) => costsMore(row) && row.reasons.length === 0)).toEqual([]);
  expect(ROWS.filter((row) => !costsMore(row) && row.reasons.length > 0)).toEqual([]);
  expect(new Set(ROWS.flatMap((row) => row.reasons))).toEqual(new Set(Object.keys(REASONS)));
});

test('under a condition, an update of other columns is what TypeORM sends', () => {
  const edits = [...GROUPS['edits by id'], 'update where'];
  const rows = ROWS.filter((row) => row.kind.startsWith('condition') && edits.includes(row.write));
  expect(rows).not.toEqual([]);
  expect(rows.filter((row) => row.ours !== row.typeorm)).toEqual([]);
});

test('each row is of a kind and a database that are measured', () => {
  expect(
    ROWS.filter((row) => !(row.kind in KINDS && row.databases.every((name) => name in DATABASES))),
  ).toEqual([]);
});
