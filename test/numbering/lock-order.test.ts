import { GaplessNumber, GeneratedValue } from 'nestjs-idgen';
import {
  ChildEntity,
  Column,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { on, SERVERS } from '../support/databases.js';
import { ascending, range } from '../support/helpers.js';
import { untilBlocked } from '../support/locks.js';

@Entity()
class Client {
  @PrimaryGeneratedColumn() id: number;
  @Column({ nullable: true }) note: string;
  @OneToMany('Bill', 'client', { cascade: ['insert'] }) bills: any[];
  @OneToMany('Bill', 'payer') dues: any[];
  @ManyToMany('Bill') @JoinTable() watched: any[];
}
@Entity()
@Index(['corrects', 'status'])
class Bill {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ default: 'posted' }) status: string;
  @Column({ nullable: true }) note: string;
  @ManyToOne(() => Client, 'bills', { orphanedRowAction: 'delete' }) client: any;
  @ManyToOne(() => Client, 'dues') payer: any;
  @ManyToOne(() => Bill) corrects: any;
  @OneToMany('Line', 'bill', { cascade: true }) lines: any[];
  @Column({ nullable: true, unique: true })
  @GaplessNumber({ when: (bill: Bill) => bill.status === 'posted' })
  number: number;
}
@Entity()
class Line {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Bill, 'lines') bill: any;
}

on(SERVERS, 'a write that takes a number', (db) => {
  let app, client, id;
  beforeEach(async () => {
    app = await db.open([Client, Bill, Line]);
    client = { id: (await app.manager.save(new Client())).id };
    ({ id } = await app.manager.save(Bill, { status: 'draft', client }));
  });

  /** Starts `write` between two steps of another transaction, which hold their locks as one `save` would. */
  async function between(first, write, second) {
    let outcome;
    await app.manager.transaction(async (inside) => {
      await first(inside);
      outcome = Promise.allSettled([write()]);
      // On PostgreSQL a reference to a row does not wait for an edit, and nowhere for another reference.
      await untilBlocked(app.place, { orEnded: outcome });
      await second(inside);
    });
    expect(await outcome).toMatchObject([{ status: 'fulfilled' }]);
    const numbers = (await app.manager.findBy(Bill, { status: 'posted' })).map(
      (bill) => bill.number,
    );
    expect(ascending(numbers)).toEqual(range(1, numbers.length));
  }

  test.each<[string, () => Promise<unknown>]>([
    ['links, in save', () => app.manager.save(Client, { bills: [{}], dues: [{ id }] })],
    ['links, in insertAll', () => app.ids.insertAll(Client, [{ bills: [{}], dues: [{ id }] }])],
    ['deletes as an orphan', () => app.manager.save(Client, { ...client, bills: [{}] })],
    ['refers to, in save', () => app.manager.save(Bill, { corrects: { id } })],
    ['refers to by a bare key', () => app.manager.save(Bill, { corrects: id })],
    [
      'refers to, in insert',
      () => app.manager.transaction((inside) => inside.insert(Bill, { corrects: { id } })),
    ],
    ['refers to, in insertAll', () => app.ids.insertAll(Bill, [{ corrects: { id } }])],
    [
      'refers to in a later chunk',
      () => app.manager.save(Bill, [{}, { corrects: { id } }], { chunk: 1 }),
    ],
    ['gives a line', () => app.manager.save(Bill, [{}, { id, lines: [{}] }])],
    [
      'gives a line, in insertAll',
      () => app.ids.insertAll(Client, [{ bills: [{}, { id, lines: [{}] }] }]),
    ],
    [
      'lists in a junction, in save',
      () => app.manager.save(Client, { bills: [{}], watched: [{ id }] }),
    ],
    [
      'lists in a junction, in insertAll',
      () => app.ids.insertAll(Client, [{ bills: [{}], watched: [{ id }] }]),
    ],
  ])('first locks a numbered row that it %s', (_, write) =>
    between(
      (inside) => inside.update(Bill, id, { note: 'held' }),
      write,
      (inside) => inside.save(new Bill()),
    ),
  );

  test('first locks a numbered row that a stored draft refers to', async () => {
    const credit = await app.manager.save(Bill, { status: 'draft', corrects: { id } });
    await between(
      (inside) => inside.update(Bill, id, { note: 'held' }),
      () => app.manager.save(Bill, { id: credit.id, status: 'posted' }),
      (inside) => inside.save(new Bill()),
    );
  });

  test('shares a row that it only refers to with other transactions', async () => {
    const draft = (inside) => inside.save(Bill, { status: 'draft', corrects: { id } });
    const post = (inside, credit) => inside.save(Bill, { id: credit.id, status: 'posted' });
    let first;
    await between(
      async (inside) => (first = await draft(inside)),
      () => app.manager.transaction(async (inside) => post(inside, await draft(inside))),
      (inside) => post(inside, first),
    );
  });

  test('in a later chunk locks its count before the rows of other tables', () =>
    between(
      (inside) => inside.save(new Bill()),
      () => app.manager.save(Client, [{ ...client, note: 'new' }, { bills: [{}] }], { chunk: 1 }),
      (inside) => inside.update(Client, client.id, { note: 'held' }),
    ));

  test('does not deadlock with a save that only edits the same rows', async () => {
    const [low, high] = await app.manager.save([new Bill(), new Bill()]);
    await between(
      (inside) => inside.update(Bill, low.id, { note: 'held' }),
      () => app.manager.save([high, low].map((bill) => Object.assign(bill, { note: 'new' }))),
      (inside) => inside.update(Bill, high.id, { note: 'held' }),
    );
  });

  test('does not deadlock with a save that edits one numbered row and its client', async () => {
    const posted = await app.manager.save(Bill, { client });
    await app.manager.delete(Bill, id);
    await between(
      (inside) => inside.update(Bill, posted.id, { note: 'held' }),
      () =>
        app.manager.save([
          app.manager.create(Client, { ...client, note: 'new' }),
          app.manager.create(Bill, { ...posted, note: 'new' }),
        ]),
      (inside) => inside.update(Client, client.id, { note: 'held' }),
    );
  });

  test('does not hold up a save that only links a numbered row', async () => {
    const posted = await app.manager.save(new Bill());
    await app.manager.transaction(async (inside) => {
      await inside.save(new Bill());
      await app.manager.save(Client, { ...client, dues: [{ id: posted.id }] });
    });
    expect(await app.manager.countBy(Bill, { payer: client })).toBe(1);
  });
});

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind', length: 20 } })
class Paper {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column({ nullable: true }) note: string;
  @ManyToOne(() => Paper) follows: any;
}
@ChildEntity()
class Quote extends Paper {}
@ChildEntity()
class Receipt extends Paper {
  @Column({ nullable: true }) @GaplessNumber() number: number;
}

on(SERVERS, 'a write that takes a number in a table of several subclasses', (db) => {
  test.each<[string, (quote: Quote) => Paper[]]>([
    ['changes', (quote) => [Object.assign(quote, { note: 'new' }), new Receipt()]],
    ['refers to', (quote) => [Object.assign(new Receipt(), { follows: quote })]],
  ])('first locks a row of a subclass without numbers that it %s', async (_, papersOf) => {
    const { manager, place } = await db.open([Paper, Quote, Receipt]);
    const quote = await manager.save(new Quote());
    let outcome;
    await manager.transaction(async (inside) => {
      await inside.update(Quote, quote.id, { note: 'held' });
      outcome = Promise.allSettled([manager.save(papersOf(quote))]);
      await untilBlocked(place, { orEnded: outcome });
      await inside.save(new Receipt());
    });
    expect(await outcome).toMatchObject([{ status: 'fulfilled' }]);
    expect(ascending((await manager.find(Receipt)).map(({ number }) => number))).toEqual([1, 2]);
  });
});
