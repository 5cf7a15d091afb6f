import { GaplessNumber } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { mariadb, mysql, on, postgres } from '../support/databases.js';
import { failure, range, times } from '../support/helpers.js';

const when = (row) => row.status === 'posted';
const posted = { status: 'posted' };

@Entity()
class Bill {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: 'a' }) firm: string;
  @Column({ default: 'draft' }) status: string;
  @Column({ nullable: true }) note: string;
  @Column({ nullable: true, default: 'none' })
  @GaplessNumber({ format: 'B-{seq}', scope: 'firm', when })
  number: string;
}
const rowsIn = (manager) => manager.find(Bill, { order: { id: 'ASC' } });

/** Runs `rival` to its end just before the first statement that matches. */
function before(ds, statement: RegExp, rival: () => Promise<unknown>) {
  let isDue = true;
  ds.subscribers.push({
    beforeQuery({ query }) {
      if (!isDue || !statement.test(query)) return undefined;
      isDue = false;
      return rival();
    },
  });
}

on([postgres, mariadb, mysql], 'an update by condition', (db) => {
  const update = (manager, where, values) =>
    manager.transaction('READ COMMITTED', (inside) => inside.update(Bill, where, values));

  test('does not post a draft that arrives after its rows were read', async () => {
    const { ds, manager } = await db.open([Bill]);
    before(ds, /^UPDATE .bill/, () => manager.save(Bill, {}));
    expect(await update(manager, { firm: 'a' }, posted)).toMatchObject({ affected: 0 });
    expect(await rowsIn(manager)).toMatchObject([{ status: 'draft' }]);
  });

  test('does not take such a row to a scope whose count has not passed its number', async () => {
    const { ds, manager } = await db.open([Bill]);
    await manager.save(Bill, [{ ...posted }, { firm: 'b', number: 'B-1' }]);
    await manager.delete(Bill, 2);
    before(ds, /^UPDATE .bill/, () => manager.save(Bill, { ...posted }));
    await update(manager, { firm: 'a' }, { firm: 'b' });
    expect(await rowsIn(manager)).toMatchObject([
      { firm: 'b', number: 'B-1' },
      { firm: 'a', number: 'B-2' },
    ]);
  });

  test('reaches every row that was there, whatever the types of its key', async () => {
    const type = db === postgres ? 'bytea' : 'varbinary';
    @Entity()
    class Line {
      @PrimaryColumn(type, db === postgres ? {} : { length: 4 }) code: Buffer;
      @PrimaryColumn({ length: 30 }) name: string;
      @PrimaryColumn('timestamp', { precision: 6, default: () => 'CURRENT_TIMESTAMP(6)' }) at: Date;
      @Column({ default: 'draft' }) status: string;
      @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
    }
    const { manager } = await db.open([Line]);
    const rows = range(1, 3000).map((n) => ({
      code: Buffer.from([255, n]),
      name: `' :status ? ${n}`,
    }));
    await manager
      .createQueryBuilder()
      .insert()
      .into(Line)
      .values(rows)
      .updateEntity(false)
      .execute();
    expect(await manager.update(Line, { status: 'draft' }, { status: 'held' })).toMatchObject({
      affected: 3000,
    });
  });

  test('keeps a number that it sets to DEFAULT, and moves the count of a default scope', async () => {
    const { manager } = await db.open([Bill]);
    await manager.save(Bill, [{ ...posted }, { firm: 'b', number: 'B-2' }]);
    await manager.update(Bill, 1, { number: () => 'DEFAULT', note: 'x' });
    await manager.update(Bill, 2, { firm: () => 'DEFAULT' });
    await manager.save(Bill, { ...posted });
    expect((await rowsIn(manager)).map(({ number }) => number)).toEqual(['B-1', 'B-2', 'B-3']);
  });
});

on([postgres], 'an update with a WITH clause that writes', (db) => {
  test('is refused, since that would run twice', async () => {
    const { manager } = await db.open([Bill]);
    const update = manager
      .createQueryBuilder()
      .addCommonTableExpression("INSERT INTO bill (note) VALUES ('copy')", 'made')
      .update(Bill)
      .set({ note: 'x' });
    await failure(update.execute(), 'UNSUPPORTED_WRITE', 'run twice');
    expect(await rowsIn(manager)).toEqual([]);
  });
});

on([postgres, mariadb, mysql], 'one new object in two saves at once', (db) => {
  test.each([
    ['its transaction', /^START TRANSACTION/],
    ['its count', /idgen_series.*last_number/],
  ])('is stored once where the other save runs before %s', async (_, statement) => {
    const { ds, manager } = await db.open([Bill]);
    await manager.save(Bill, { ...posted });
    const bill = manager.create(Bill, posted);
    before(ds, statement, () => manager.save(bill));
    await failure(manager.save(bill), 'UNSUPPORTED_WRITE', 'another write');
    expect(await rowsIn(manager)).toMatchObject([{ number: 'B-1' }, { number: 'B-2' }]);
    expect(bill.number).toBe('B-2');
  });

  test('is stored once where the other save begins between its number and its row', async () => {
    const { ds, manager } = await db.open([Bill]);
    const bill = manager.create(Bill, posted);
    before(ds, /^INSERT INTO .bill/, () =>
      failure(manager.save(bill), 'UNSUPPORTED_WRITE', 'another write'),
    );
    await manager.save(bill);
    expect(await rowsIn(manager)).toMatchObject([{ number: 'B-1' }]);
  });

  test('is not suspected once its row has been removed', async () => {
    const { manager } = await db.open([Bill]);
    const bill = await manager.remove(await manager.save(manager.create(Bill, posted)));
    await manager.save(bill);
    expect(await rowsIn(manager)).toMatchObject([{ number: 'B-1' }]);
  });
});

on([postgres, mariadb, mysql], 'peek', (db) => {
  const entity = { firm: 'a' };

  test("needs none of the application's connections", async () => {
    const { ds, manager, ids } = await db.open([Bill]);
    await manager.save(Bill, { ...posted });
    const runners = times(10, () => ds.createQueryRunner());
    await Promise.all(runners.map((runner) => runner.connect()));
    try {
      expect(await ids.peek(Bill, { entity })).toBe('B-2');
    } finally {
      for (const runner of runners) await runner.release();
    }
  });
});

on([mariadb, mysql], 'peek in a SERIALIZABLE transaction, whose reads lock', (db) => {
  test('waits no longer than the time limit', async () => {
    const { manager, ids } = await db.open([Bill], { timeoutMs: 500 });
    await manager.transaction(async (writer) => {
      await writer.save(Bill, { ...posted });
      const peeking = manager.transaction('SERIALIZABLE', (reader) =>
        ids.peek(Bill, { entity: { firm: 'a' }, manager: reader }),
      );
      await failure(peeking, 'LOCK_CONFLICT', 'peek');
    });
  });
});
