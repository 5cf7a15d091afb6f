import { setTimeout as pause } from 'node:timers/promises';
import { GaplessNumber } from 'nestjs-idgen';
import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { on, SERVERS } from '../support/databases.js';
import { untilBlocked } from '../support/locks.js';

@Entity()
class Book {
  @PrimaryColumn() id: number;
  @Column({ default: true }) isOpen: boolean;
  @OneToMany('Voucher', 'book', { cascade: true }) vouchers: any[];
}
@Entity()
class Voucher {
  @PrimaryColumn() id: number;
  @Column({ default: 'draft' }) status: string;
  @Column({ nullable: true }) note: string;
  @Column({ nullable: true }) bookId: number;
  @ManyToOne(() => Book, 'vouchers') @JoinColumn({ name: 'bookId' }) book: any;
  @ManyToOne(() => Voucher, { lazy: true }) corrects: any;
  @Column({ nullable: true })
  @GaplessNumber({
    scope: (voucher: Voucher) => voucher.book?.id ?? 'none',
    when: (voucher: Voucher) =>
      voucher.status === 'posted' && (!voucher.book || voucher.book.isOpen !== false),
  })
  number: number;
}

on(SERVERS, 'a number follows what its write stores', (db) => {
  let app, manager;
  const voucher = (values) => Object.assign(new Voucher(), values);
  const stored = async (id) => {
    const { bookId, number } = await manager.findOneBy(Voucher, { id });
    return [bookId, number];
  };
  const load = (id, relations = {}) => manager.findOne(Voucher, { where: { id }, relations });
  /** Book 1 has draft 1, and book 2 has voucher 2, with number 1. */
  beforeEach(async () => {
    app = await db.open([Book, Voucher]);
    ({ manager } = app);
    await manager.insert(Book, [{ id: 1 }, { id: 2 }]);
    await manager.save([
      voucher({ id: 1, bookId: 1 }),
      voucher({ id: 2, bookId: 2, status: 'posted' }),
    ]);
  });

  /** Commits `rival` after `write` has loaded its row, and before it locks it. */
  async function overtaken(write, rival) {
    let outcome;
    await manager.transaction(async (inside) => {
      await rival(inside);
      outcome = Promise.allSettled([write()]);
      await untilBlocked(app.place);
    });
    expect(await outcome).toMatchObject([{ status: 'fulfilled' }]);
  }

  test.each([
    ['a partial object', async () => voucher({ id: 1 })],
    ['a loaded object', () => load(1)],
    ['a loaded object that has its old parent', () => load(1, { book: true })],
  ])('when a parent lists a draft that is posted: %s', async (_, draft) => {
    const posted = Object.assign(await draft(), { status: 'posted' });
    await manager.save(Book, { id: 2, vouchers: [{ id: 2 }, posted] });
    expect(await stored(1)).toEqual([2, 2]);
  });

  test('when a parent lists a new row, in save and in insertAll', async () => {
    await manager.save(Book, { id: 2, vouchers: [{ id: 2 }, { id: 3, status: 'posted' }] });
    await app.ids.insertAll(Book, [
      {
        id: 3,
        vouchers: [
          { id: 4, status: 'posted' },
          { id: 5, status: 'posted' },
        ],
      },
    ]);
    await manager.save(voucher({ id: 6, status: 'posted' }));
    expect(await Promise.all([3, 4, 5, 6].map(stored))).toEqual([
      [2, 2],
      [3, 1],
      [3, 2],
      [null, 1],
    ]);
  });

  test('when a parent lists a numbered row of another scope', async () => {
    await manager.save(voucher({ id: 1, status: 'posted' }));
    await manager.save(voucher({ id: 3, bookId: 2, status: 'posted' }));
    await manager.save(Book, { id: 1, vouchers: [{ id: 1 }, { id: 3, note: 'moved' }] });
    await manager.save(voucher({ id: 4, bookId: 1, status: 'posted' }));
    expect(await Promise.all([1, 3, 4].map(stored))).toEqual([
      [1, 1],
      [1, 2],
      [1, 3],
    ]);
  });

  test('when a relation is set to null beside its unchanged key', async () => {
    await manager.save(voucher({ id: 3, status: 'posted' }));
    await manager.save(Object.assign(await load(1), { status: 'posted', book: null }));
    expect(await stored(1)).toEqual([null, 2]);
  });

  test.each([{}, { book: true }])(
    'when a loaded draft is moved meanwhile, with relations %j',
    async (relations) => {
      const draft = Object.assign(await load(1, relations), { status: 'posted' });
      await overtaken(
        () => manager.save(draft),
        (inside) => inside.update(Voucher, 1, { bookId: 2 }),
      );
      expect(await stored(1)).toEqual([2, 2]);
    },
  );

  test('when a row that is moved gets another number meanwhile', async () => {
    await manager.save(voucher({ id: 1, status: 'posted' }));
    const moved = Object.assign(await load(2), { bookId: 1 });
    await overtaken(
      () => manager.save(moved),
      (inside) => inside.update(Voucher, 2, { number: 7 }),
    );
    await manager.save(voucher({ id: 3, bookId: 1, status: 'posted' }));
    expect(await Promise.all([2, 3].map(stored))).toEqual([
      [1, 7],
      [1, 8],
    ]);
  });

  test("when its related row is younger than the transaction's first read", async () => {
    await manager.transaction(async (inside) => {
      await inside.count(Voucher);
      await manager.insert(Book, { id: 3, isOpen: false });
      await manager.update(Voucher, 1, { bookId: 3 });
      await inside.save(Voucher, { id: 1, status: 'posted' });
    });
    expect(await stored(1)).toEqual([3, null]);
  });

  test('and no lazy relation is loaded, which a later save would write back', async () => {
    const listed = voucher({ id: 3, status: 'posted' });
    await manager.save(Book, { id: 2, vouchers: [{ id: 2 }, listed] });
    // A load that nobody awaits would end in this time.
    await pause(50);
    await manager.update(Voucher, 3, { corrects: { id: 2 } });
    await manager.save(Object.assign(listed, { note: 'new' }));
    expect(await manager.countBy(Voucher, { corrects: { id: 2 } })).toBe(1);
  });
});

const prefixed = {
  to: (id) => (typeof id === 'string' ? Number(id.slice(1)) : id),
  from: (id) => `k${id}`,
};
@Entity()
class Slip {
  @PrimaryColumn('int', { transformer: prefixed }) id: string;
  @Column({ default: 'posted' }) status: string;
  @Column({ nullable: true })
  @GaplessNumber({ when: (slip: Slip) => slip.status === 'posted' })
  number: number;
}

on(SERVERS, 'a new row whose key has a transformer', (db) => {
  test('is numbered', async () => {
    const { manager } = await db.open([Slip]);
    await manager.save(Slip, [{ id: 'k1' }, { id: 'k2' }]);
    expect(await manager.find(Slip, { order: { id: 'ASC' } })).toMatchObject([
      { id: 'k1', number: 1 },
      { id: 'k2', number: 2 },
    ]);
  });
});
