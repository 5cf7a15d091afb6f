// What each everyday write sends once it is warm, beside a twin without our decorators.
// TypeORM's own statements differ between versions, so no other suite reruns this folder.
import {
  GaplessNumber,
  GeneratedValue,
  SequenceGenerator,
  UuidGenerator,
} from 'nestjs-idgen/standalone';
import { Column, DeleteDateColumn, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { mariadb, on, postgres, sqlite } from '../support/databases.js';
import { overheard } from '../support/wire.js';

/** A row with more statements than TypeORM names its reasons from these. */
const REASONS = {
  refill: "SQLite refills in the caller's transaction; the savepoint lets that outlive a rollback",
  count:
    "the series' row is moved and read in the write's transaction, so a rollback leaves no gap",
  'stale draft': 'another request may have numbered the draft, so it is read again under a lock',
  'may post':
    'only the rows show whether an update posts a draft, so they are locked and read first',
  'read back': 'a default or a trigger may change what `when` reads, so the stored row is read',
};

// `=` is the same as TypeORM. LOCK is a SELECT that locks its rows.
// `save status` posts a draft, and marks a posted row as paid.
const TABLE = `
kind         | write         | on       | TypeORM                    | ours                                                                    | why

plain        | save new      | pg maria | BEGIN INSERT COMMIT        | =
plain        | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
plain        | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | =
plain        | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
plain        | save status   | pg maria | SELECT BEGIN UPDATE COMMIT | =
plain        | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
plain        | insert        | pg maria | INSERT                     | =
plain        | insert        | sqlite   | INSERT SELECT              | =
plain        | insert in tx  | pg maria | BEGIN INSERT COMMIT        | =
plain        | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
plain        | upsert new    | pg maria | INSERT                     | =
plain        | upsert new    | sqlite   | INSERT SELECT              | =
plain        | upsert stored | pg maria | INSERT                     | =
plain        | upsert stored | sqlite   | INSERT SELECT              | =
plain        | update by id  | all      | UPDATE                     | =
plain        | update where  | all      | UPDATE                     | =
plain        | increment     | all      | UPDATE                     | =
plain        | softDelete    | all      | UPDATE                     | =

sequence     | save new      | pg maria | BEGIN INSERT COMMIT        | =
sequence     | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
sequence     | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | =
sequence     | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
sequence     | save status   | pg maria | SELECT BEGIN UPDATE COMMIT | =
sequence     | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
sequence     | insert        | pg maria | INSERT                     | =
sequence     | insert        | sqlite   | INSERT SELECT              | =
sequence     | insert in tx  | pg maria | BEGIN INSERT COMMIT        | =
sequence     | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
sequence     | upsert new    | pg maria | INSERT                     | =
sequence     | upsert new    | sqlite   | INSERT SELECT              | =
sequence     | upsert stored | pg maria | INSERT                     | =
sequence     | upsert stored | sqlite   | INSERT SELECT              | =
sequence     | update by id  | all      | UPDATE                     | =
sequence     | update where  | all      | UPDATE                     | =
sequence     | increment     | all      | UPDATE                     | =
sequence     | softDelete    | all      | UPDATE                     | =

adopted      | save new      | pg maria | BEGIN INSERT COMMIT        | =
adopted      | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
adopted      | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | =
adopted      | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
adopted      | save status   | pg maria | SELECT BEGIN UPDATE COMMIT | =
adopted      | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
adopted      | insert        | pg maria | INSERT                     | =
adopted      | insert        | sqlite   | INSERT SELECT              | =
adopted      | insert in tx  | pg maria | BEGIN INSERT COMMIT        | =
adopted      | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
adopted      | upsert new    | pg maria | INSERT                     | =
adopted      | upsert new    | sqlite   | INSERT SELECT              | =
adopted      | upsert stored | pg maria | INSERT                     | =
adopted      | upsert stored | sqlite   | INSERT SELECT              | =
adopted      | update by id  | all      | UPDATE                     | =
adopted      | update where  | all      | UPDATE                     | =
adopted      | increment     | all      | UPDATE                     | =
adopted      | softDelete    | all      | UPDATE                     | =

uuid         | save new      | pg maria | BEGIN INSERT COMMIT        | =
uuid         | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
uuid         | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | =
uuid         | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
uuid         | save status   | pg maria | SELECT BEGIN UPDATE COMMIT | =
uuid         | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
uuid         | insert        | pg maria | INSERT                     | =
uuid         | insert        | sqlite   | INSERT SELECT              | =
uuid         | insert in tx  | pg maria | BEGIN INSERT COMMIT        | =
uuid         | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT COMMIT                                    | refill
uuid         | upsert new    | pg maria | INSERT                     | =
uuid         | upsert new    | sqlite   | INSERT SELECT              | =
uuid         | upsert stored | pg maria | INSERT                     | =
uuid         | upsert stored | sqlite   | INSERT SELECT              | =
uuid         | update by id  | all      | UPDATE                     | =
uuid         | update where  | all      | UPDATE                     | =
uuid         | increment     | all      | UPDATE                     | =
uuid         | softDelete    | all      | UPDATE                     | =

numbered     | save new      | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
numbered     | save new      | maria    | BEGIN INSERT COMMIT        | BEGIN UPDATE SELECT INSERT COMMIT                                       | count
numbered     | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT COMMIT               | refill, count
numbered     | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | =
numbered     | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
numbered     | save status   | pg maria | SELECT BEGIN UPDATE COMMIT | =
numbered     | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
numbered     | insert        | pg maria | INSERT                     | refused
numbered     | insert        | sqlite   | INSERT SELECT              | refused
numbered     | insert in tx  | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT COMMIT                                              | count
numbered     | insert in tx  | maria    | BEGIN INSERT COMMIT        | BEGIN UPDATE SELECT INSERT COMMIT                                       | count
numbered     | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT COMMIT               | refill, count
numbered     | upsert new    | pg maria | INSERT                     | refused
numbered     | upsert new    | sqlite   | INSERT SELECT              | refused
numbered     | upsert stored | pg maria | INSERT                     | refused
numbered     | upsert stored | sqlite   | INSERT SELECT              | refused
numbered     | update by id  | all      | UPDATE                     | =
numbered     | update where  | all      | UPDATE                     | =
numbered     | increment     | all      | UPDATE                     | =
numbered     | softDelete    | all      | UPDATE                     | =

when: draft  | save new      | pg maria | BEGIN INSERT COMMIT        | BEGIN INSERT SELECT COMMIT                                              | read back
when: draft  | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT SELECT COMMIT                             | refill, read back
when: draft  | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK UPDATE SELECT COMMIT                                  | stale draft, read back
when: draft  | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT SELECT UPDATE SELECT COMMIT                      | refill, stale draft, read back
when: draft  | save status   | pg       | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK INSERT UPDATE SELECT COMMIT                           | stale draft, count, read back
when: draft  | save status   | maria    | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN LOCK UPDATE SELECT UPDATE SELECT COMMIT                    | stale draft, count, read back
when: draft  | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT SELECT INSERT UPDATE SELECT UPDATE SELECT COMMIT | refill, stale draft, count, read back
when: draft  | insert        | pg maria | INSERT                     | INSERT SELECT                                                           | read back
when: draft  | insert        | sqlite   | INSERT SELECT              | INSERT SELECT SELECT                                                    | read back
when: draft  | insert in tx  | pg maria | BEGIN INSERT COMMIT        | BEGIN INSERT SELECT COMMIT                                              | read back
when: draft  | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT SELECT SELECT COMMIT                             | refill, read back
when: draft  | upsert new    | pg maria | INSERT                     | refused
when: draft  | upsert new    | sqlite   | INSERT SELECT              | refused
when: draft  | upsert stored | pg maria | INSERT                     | refused
when: draft  | upsert stored | sqlite   | INSERT SELECT              | refused
when: draft  | update by id  | pg maria | UPDATE                     | BEGIN LOCK UPDATE SELECT COMMIT                                         | may post, read back
when: draft  | update by id  | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE SELECT COMMIT                             | refill, may post, read back
when: draft  | update where  | pg maria | UPDATE                     | BEGIN LOCK UPDATE SELECT COMMIT                                         | may post, read back
when: draft  | update where  | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE SELECT COMMIT                             | refill, may post, read back
when: draft  | increment     | pg maria | UPDATE                     | BEGIN LOCK UPDATE SELECT COMMIT                                         | may post, read back
when: draft  | increment     | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE SELECT COMMIT                             | refill, may post, read back
when: draft  | softDelete    | pg maria | UPDATE                     | BEGIN LOCK UPDATE SELECT COMMIT                                         | may post, read back
when: draft  | softDelete    | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE SELECT COMMIT                             | refill, may post, read back

when: posted | save new      | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT SELECT COMMIT                                       | count, read back
when: posted | save new      | maria    | BEGIN INSERT COMMIT        | BEGIN UPDATE SELECT INSERT SELECT COMMIT                                | count, read back
when: posted | save new      | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT SELECT COMMIT        | refill, count, read back
when: posted | save changed  | pg maria | SELECT BEGIN UPDATE COMMIT | =
when: posted | save changed  | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
when: posted | save status   | pg maria | SELECT BEGIN UPDATE COMMIT | =
when: posted | save status   | sqlite   | SELECT BEGIN UPDATE COMMIT | SELECT BEGIN SAVEPOINT UPDATE COMMIT                                    | refill
when: posted | insert        | pg maria | INSERT                     | refused
when: posted | insert        | sqlite   | INSERT SELECT              | refused
when: posted | insert in tx  | pg       | BEGIN INSERT COMMIT        | BEGIN INSERT INSERT SELECT COMMIT                                       | count, read back
when: posted | insert in tx  | maria    | BEGIN INSERT COMMIT        | BEGIN UPDATE SELECT INSERT SELECT COMMIT                                | count, read back
when: posted | insert in tx  | sqlite   | BEGIN INSERT SELECT COMMIT | BEGIN SAVEPOINT INSERT UPDATE SELECT INSERT SELECT SELECT COMMIT        | refill, count, read back
when: posted | upsert new    | pg maria | INSERT                     | refused
when: posted | upsert new    | sqlite   | INSERT SELECT              | refused
when: posted | upsert stored | pg maria | INSERT                     | refused
when: posted | upsert stored | sqlite   | INSERT SELECT              | refused
when: posted | update by id  | pg maria | UPDATE                     | BEGIN LOCK UPDATE COMMIT                                                | may post
when: posted | update by id  | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE COMMIT                                    | refill, may post
when: posted | update where  | pg maria | UPDATE                     | BEGIN LOCK UPDATE COMMIT                                                | may post
when: posted | update where  | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE COMMIT                                    | refill, may post
when: posted | increment     | pg maria | UPDATE                     | BEGIN LOCK UPDATE COMMIT                                                | may post
when: posted | increment     | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE COMMIT                                    | refill, may post
when: posted | softDelete    | pg maria | UPDATE                     | BEGIN LOCK UPDATE COMMIT                                                | may post
when: posted | softDelete    | sqlite   | UPDATE                     | BEGIN SAVEPOINT SELECT UPDATE COMMIT                                    | refill, may post
`;

interface Kind {
  /** The decorators of `id`, and those of the twin's. Both default to TypeORM's own counter. */
  id?: PropertyDecorator[];
  twinId?: PropertyDecorator[];
  number?: PropertyDecorator;
  status?: string;
}

const counted = PrimaryGeneratedColumn();
const whenPosted = GaplessNumber({ when: (row: any) => row.status === 'posted' });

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
  'when: draft': { number: whenPosted, status: 'draft' },
  'when: posted': { number: whenPosted, status: 'posted' },
};

/** Each gets a row that is stored and loaded, and the values of a new one. */
const WRITES: Record<string, (repository, stored, fresh) => Promise<unknown>> = {
  'save new': (repository, _, fresh) => repository.save(repository.create(fresh)),
  'save changed': (repository, stored) => repository.save(Object.assign(stored, { total: 1 })),
  'save status': (repository, stored) =>
    repository.save(
      Object.assign(stored, { status: stored.status === 'draft' ? 'posted' : 'paid' }),
    ),
  insert: (repository, _, fresh) => repository.insert(fresh),
  'insert in tx': ({ manager, target }, _, fresh) =>
    manager.transaction((inside) => inside.insert(target, fresh)),
  'upsert new': (repository, _, fresh) => repository.upsert(fresh, ['code']),
  'upsert stored': (repository, { code }, fresh) =>
    repository.upsert({ ...fresh, code, total: 1 }, ['code']),
  'update by id': (repository, { id }) => repository.update(id, { total: 1 }),
  'update where': (repository, { code }) => repository.update({ code }, { total: 1 }),
  increment: (repository, { id }) => repository.increment({ id }, 'total', 1),
  softDelete: (repository, { id }) => repository.softDelete(id),
};

const DATABASES = { pg: postgres, maria: mariadb, sqlite };

const ROWS = TABLE.split('\n')
  .filter((line) => line.includes('|'))
  .slice(1)
  .map((line) => {
    const [kind, write, where, typeorm, ours, why] = line.split('|').map((cell) => cell.trim());
    const databases = where === 'all' ? Object.keys(DATABASES) : where.split(' ');
    const reasons = why?.split(', ') ?? [];
    return { kind, write, databases, typeorm, ours: ours === '=' ? typeorm : ours, reasons };
  });

function entity(table: string, id = [counted], number?: PropertyDecorator) {
  @Entity(table)
  class Row {
    id: any;
    @Column({ unique: true }) code: string;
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
  const fresh = () => ({ code: `code ${count++}`, status, total: 0 });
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
        Object.keys(WRITES).map((write) => `${write} | ${typeorm[write]} | ${ours[write]}`),
      ).toEqual(
        ROWS.filter((row) => row.kind === name && row.databases.includes(database)).map(
          (row) => `${row.write} | ${row.typeorm} | ${row.ours}`,
        ),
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

test('each row is of a kind and a database that are measured', () => {
  expect(
    ROWS.filter((row) => !(row.kind in KINDS && row.databases.every((name) => name in DATABASES))),
  ).toEqual([]);
});
