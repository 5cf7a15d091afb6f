import { GaplessNumber, IdGenError, isRetryable } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { mariadb, mysql, on, postgres } from '../support/databases.js';
import { RolledBack } from '../support/helpers.js';

@Entity()
class Bill {
  @PrimaryColumn() id: number;
  @Column() @GaplessNumber() number: number;
}

async function numbersAfterRetry({ manager }, bill) {
  await manager.save(Bill, { id: 2 });
  await manager.save(Bill, bill);
  return (await manager.find(Bill, { order: { id: 'ASC' } })).map(({ number }) => number);
}

on([postgres], 'a COMMIT that fails, with no rollback after it', (db) => {
  test('takes the number off its object', async () => {
    const app = await db.open([Bill]);
    await app.place.sql('CREATE TABLE once (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    const bill = { id: 1 };
    const runner = app.ds.createQueryRunner();
    await runner.startTransaction();
    await runner.manager.save(Bill, bill);
    await runner.query('INSERT INTO once VALUES (1), (1)');
    await expect(runner.commitTransaction()).rejects.toThrow('duplicate key');
    await runner.release();
    expect(await numbersAfterRetry(app, bill)).toEqual([2, 1]);
  });
});

on([mariadb, mysql], 'a deadlock in a nested transaction', (db) => {
  test("takes the outer transaction's number off its object", async () => {
    const app = await db.open([Bill]);
    const rows = Array.from({ length: 200 }, (_, id) => `(${id}, 0)`);
    await app.place.sql(
      'CREATE TABLE stock (id int PRIMARY KEY, n int)',
      `INSERT INTO stock VALUES ${rows.join()}`,
    );
    const bill = { id: 1 };
    // The server rolls back the transaction that has changed fewer rows.
    const rival = app.ds.createQueryRunner();
    await rival.startTransaction();
    await rival.query('UPDATE stock SET n = 1 WHERE id > 10');
    let waiting;
    const attempt = app.manager.transaction(async (outer) => {
      await outer.save(Bill, bill);
      await outer.query('UPDATE stock SET n = 2 WHERE id = 1');
      waiting = rival.query('UPDATE stock SET n = 1 WHERE id = 1');
      await outer.transaction((inner) => inner.query('UPDATE stock SET n = 2 WHERE id = 99'));
    });
    await expect(attempt).rejects.toThrow('Deadlock');
    await waiting;
    await rival.commitTransaction();
    await rival.release();
    expect(await numbersAfterRetry(app, bill)).toEqual([2, 1]);
  });
});

on([postgres], 'a number that an update takes from a sequence', (db) => {
  test('is not given again', async () => {
    const { manager, place } = await db.open([Bill]);
    await place.sql('CREATE SEQUENCE legacy START 5');
    await manager.save(Bill, { id: 1 });
    await manager.update(Bill, 1, { number: () => "nextval('legacy')" });
    const { number } = await manager.findOneByOrFail(Bill, { id: 1 });
    expect(await manager.save(Bill, { id: 2 })).toMatchObject({ number: number + 1 });
  });
});

on([postgres, mariadb, mysql], 'isRetryable', (db) => {
  @Entity()
  class Bill {
    @PrimaryColumn() id: number;
    @Column({ default: 0 }) total: number;
    @Column() @GaplessNumber() number: number;
  }

  test('holds for a deadlock, whoever reports it, and for no mistake of the caller', async () => {
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, { id: 1 });
    const steps = [
      (inside) => inside.insert(Bill, { id: 2 }),
      (inside) => inside.increment(Bill, { id: 1 }, 'total', 1),
    ];
    let [arrived, proceed] = [0, () => {}];
    const together = new Promise<void>((resolve) => (proceed = resolve));
    const results = await Promise.allSettled(
      [steps, [...steps].reverse()].map(([first, second]) =>
        manager.transaction(async (inside) => {
          await first(inside);
          if (++arrived === 2) proceed();
          await together;
          await second(inside);
          throw new RolledBack();
        }),
      ),
    );
    expect(results.map(({ reason }: any) => isRetryable(reason)).sort()).toEqual([false, true]);
    const duplicate = await manager.insert(Bill, { id: 1, number: 9 }).catch((error) => error);
    const errors = [
      new IdGenError('LOCK_CONFLICT', ''),
      duplicate,
      new IdGenError('CLOSED', ''),
      undefined,
    ];
    expect(errors.map(isRetryable)).toEqual([true, false, false, false]);
  });
});
