import { GaplessNumber } from 'nestjs-idgen';
import { Column, DeleteDateColumn, Entity, PrimaryColumn } from 'typeorm';
import { mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';

@Entity()
class Bill {
  @PrimaryColumn() id: number;
  @Column({ default: 'posted' }) status: string;
  @Column({ default: 'a' }) firm: string;
  @Column({ nullable: true }) note: string;
  @DeleteDateColumn() deletedAt: Date;
  @Column({ nullable: true })
  @GaplessNumber({
    scope: 'firm',
    format: 'B{seq}',
    when: (bill: Bill) => bill.status === 'posted',
  })
  number: string;
}

const numbersIn = async ({ place }) =>
  (await place.sql('SELECT number FROM bill ORDER BY id')).map(({ number }) => number);

on([postgres, mariadb, mysql, sqlite], 'what a subscriber sets in update()', (db) => {
  /** Row 1 has B1, and row 2 is a draft. */
  async function open(values: Partial<Bill>) {
    const app = await db.open([Bill]);
    await app.manager.save(Bill, [{ id: 1 }, { id: 2, status: 'draft' }]);
    app.ds.subscribers.push({ beforeUpdate: ({ entity }) => void Object.assign(entity, values) });
    return { ...app, edit: (id: number) => app.manager.update(Bill, id, { note: 'edited' }) };
  }

  test('erases no number', async () => {
    const app = await open({ number: null });
    await app.edit(1);
    expect(await numbersIn(app)).toEqual(['B1', null]);
  });

  test('moves the count past a number', async () => {
    const app = await open({ status: 'posted', number: 'B2' });
    await app.edit(2);
    await app.manager.save(Bill, { id: 3 });
    expect(await numbersIn(app)).toEqual(['B1', 'B2', 'B3']);
  });

  test("moves the count of a row's new scope", async () => {
    const app = await open({ firm: 'b' });
    await app.manager.save(Bill, { id: 4 });
    await app.manager.save(Bill, { id: 5, firm: 'b' });
    await app.edit(4);
    await app.manager.save(Bill, { id: 6, firm: 'b' });
    expect((await numbersIn(app)).slice(2)).toEqual(['B2', 'B1', 'B3']);
  });

  test('numbers the draft that it posts', async () => {
    const app = await open({ status: 'posted' });
    await app.edit(2);
    expect(await numbersIn(app)).toEqual(['B1', 'B2']);
    expect(await app.manager.countBy(Bill, { status: 'draft' })).toBe(0);
  });
});

on([postgres, mariadb, mysql], 'a subscriber of a direct write', (db) => {
  const EVENTS = ['Update', 'SoftRemove', 'Recover'].flatMap((name) => [
    `before${name}`,
    `after${name}`,
  ]);

  test('may write its row on another connection, as in plain TypeORM', async () => {
    const { ds, manager } = await db.open([Bill], { timeoutMs: 1000 });
    await manager.insert(Bill, { id: 1, status: 'draft' });
    const heard = [];
    const hear =
      (event: string) =>
      async ({ queryRunner }) => {
        heard.push(event);
        if (!queryRunner.isTransactionActive) await ds.query(`UPDATE bill SET note = '${event}'`);
      };
    ds.subscribers.push(
      Object.fromEntries([...EVENTS, 'afterInsert'].map((event) => [event, hear(event)])),
    );
    const notes = [];
    for (const write of [
      () => manager.update(Bill, 1, { status: 'sent' }),
      () => manager.softDelete(Bill, 1),
      () => manager.restore(Bill, 1),
      () => manager.insert(Bill, { id: 2, number: 'B7' }),
    ]) {
      await write();
      notes.push((await ds.query('SELECT note FROM bill WHERE id = 1'))[0].note);
    }
    expect(heard).toEqual([...EVENTS, 'afterInsert']);
    expect(notes).toEqual(['afterUpdate', 'afterSoftRemove', 'afterRecover', 'afterInsert']);
  });

  test('is inside the transaction that a builder asks for', async () => {
    const { ds, manager } = await db.open([Bill]);
    await manager.insert(Bill, { id: 1, status: 'draft' });
    const refuse = () => Promise.reject(new Error('No.'));
    ds.subscribers.push({ afterUpdate: refuse, afterInsert: refuse });
    for (const builder of [
      manager.createQueryBuilder().update(Bill).set({ status: 'sent' }),
      manager.createQueryBuilder().insert().into(Bill).values({ id: 2, number: 'B7' }),
    ])
      await expect(builder.useTransaction(true).execute()).rejects.toThrow('No.');
    expect(await manager.find(Bill)).toMatchObject([{ id: 1, status: 'draft' }]);
  });
});
