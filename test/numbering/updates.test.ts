// What `update()` does to an invoice table, on schemas that were written by hand.
import { GaplessNumber } from 'nestjs-idgen';
import { Column, Entity, In, ManyToOne, PrimaryColumn } from 'typeorm';
import { asRole, byHand, mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { failure, range, rolledBack } from '../support/helpers.js';
import { statementsOf } from '../support/statements.js';

const WHEN = {
  condition: { status: In(['posted', 'paid']) },
  function: (bill) => bill.status !== 'draft',
};
const posted = { status: 'posted' };

function bills(options: object) {
  @Entity('bill')
  class Bill {
    @PrimaryColumn() id: number;
    @Column({ default: 'a' }) firm: string;
    @Column({ default: 'x' }) book: string;
    @Column({ default: 'draft' }) status: string;
    @Column({ name: 'memo_text', default: '' }) text: string;
    @Column({ nullable: true, select: false }) scan: string;
    @Column({ nullable: true }) @GaplessNumber({ scope: 'firm', ...options }) number: number;
  }
  return Bill;
}

const table = (constraint = 'UNIQUE (firm, number)') =>
  `CREATE TABLE bill (id int PRIMARY KEY, firm varchar(255) NOT NULL DEFAULT 'a', book varchar(255) NOT NULL DEFAULT 'x',
    status varchar(255) NOT NULL DEFAULT 'draft', memo_text varchar(255) NOT NULL DEFAULT '', scan varchar(255), number int, ${constraint})`;
const drafts = (ids: number[]) => `INSERT INTO bill (id) VALUES (${ids.join('), (')})`;
const numbersIn = async (place) =>
  (await place.sql('SELECT number FROM bill ORDER BY id')).map(({ number }) => number);

on([postgres, mariadb, mysql, sqlite], 'update()', (db) => {
  describe.each(Object.entries(WHEN))('under a %s', (_, when) => {
    const Bill = bills({ when });

    test('posts drafts by ascending key, over several pages, and once', async () => {
      const { place, open } = await byHand(db, table(), drafts(range(1, 2000).reverse()));
      const { manager, ids } = await open([Bill]);
      await manager.update(Bill, 7, posted);
      await manager.update(Bill, 7, { status: 'paid', text: 'a::text' });
      const result = await manager.update(Bill, { firm: 'a', status: 'draft' }, posted);
      expect(result.affected).toBe(1999);
      expect(await numbersIn(place)).toEqual([...range(2, 7), 1, ...range(8, 2000)]);
      expect((await ids.audit(Bill)).ok).toBe(true);
    });

    test('gives its number back with its transaction', async () => {
      const { place, open } = await byHand(db, table(), drafts([1, 2]));
      const { manager } = await open([Bill]);
      await rolledBack(manager, (inside) => inside.update(Bill, 1, posted));
      await manager.update(Bill, { id: 2, status: 'draft' }, { status: () => "'posted'" });
      expect(await numbersIn(place)).toEqual([null, 1]);
    });

    test('that resolves on a shared runner is stored, whatever fails beside it', async () => {
      const { place, open } = await byHand(db, table(), drafts(range(1, 6)));
      const { ds } = await open([Bill]);
      const runner = ds.createQueryRunner();
      const statements = statementsOf(ds);
      const results = await Promise.allSettled([
        ...range(1, 6).map((id) =>
          runner.manager.update(Bill, id, { ...posted, text: id === 1 ? null : 'set' }),
        ),
        runner.manager.insert(Bill, { id: 2, number: 70 }),
        runner.manager.insert(Bill, { id: 7, firm: 'b', number: 40 }),
      ]);
      await runner.release();
      expect(statements.filter((sql) => /^(BEGIN|START)/.test(sql))).toEqual([]);
      expect(results.flatMap(({ status }, at) => (status === 'rejected' ? at : []))).toEqual([
        0, 6,
      ]);
      const numbers = await numbersIn(place);
      expect([numbers[0], numbers.slice(1, 6).sort(), numbers[6]]).toEqual([null, range(1, 5), 40]);
      expect(await ds.manager.save(Bill, { id: 8, firm: 'b', ...posted })).toMatchObject({
        number: 41,
      });
    });

    test('says to use save under a CHECK that a posted row has a number', async () => {
      const { open } = await byHand(
        db,
        table("CHECK (status = 'draft' OR number IS NOT NULL)"),
        drafts([1]),
      );
      const { manager } = await open([Bill]);
      await expect(manager.update(Bill, 1, posted)).rejects.toThrow('post with save()');
      expect(await manager.save(Bill, { id: 1, ...posted })).toMatchObject({ number: 1 });
    });

    test('never reads a hidden column that the number does not depend on', async () => {
      const { open } = await byHand(db, table(), drafts([1, 2, 3]));
      const { ds, manager, ids } = await open([Bill]);
      const statements = statementsOf(ds);
      await manager.update(Bill, 1, posted);
      await manager.save(Bill, [
        { id: 2, ...posted },
        { id: 4, ...posted },
      ]);
      await manager.update(Bill, { status: 'draft' }, posted);
      expect(await ids.audit(Bill)).toMatchObject({ ok: true, series: [{ count: 4 }] });
      expect(statements.filter((sql) => /scan. AS/.test(sql))).toEqual([]);
    });
  });

  test('reads a hidden column that a function depends on', async () => {
    const Bill = bills({ when: (bill) => bill.status === 'posted' && bill.scan === 'signed' });
    const { place, open } = await byHand(
      db,
      table(),
      drafts([1, 2, 3]),
      "UPDATE bill SET scan = 'signed' WHERE id > 1",
    );
    const { manager } = await open([Bill]);
    await manager.save(Bill, { id: 3, ...posted });
    await manager.update(Bill, { status: 'draft' }, posted);
    expect(await numbersIn(place)).toEqual([null, 2, 1]);
  });

  test.each([
    ['update by id', (manager, Bill) => manager.update(Bill, 2, { book: 'y' })],
    ['update by condition', (manager, Bill) => manager.update(Bill, { number: 2 }, { book: 'y' })],
    ['save', (manager, Bill) => manager.save(Bill, { id: 2, book: 'y' })],
  ])('finds a change of scope that a function hides, in %s', async (_, move) => {
    const Bill = bills({ scope: (bill) => `${bill.firm.toUpperCase()}/${bill.book}` });
    const { place, open } = await byHand(db, table('UNIQUE (firm, book, number)'));
    const { manager } = await open([Bill]);
    await manager.save(Bill, [{ id: 1 }, { id: 2 }, { id: 3, book: 'y' }]);
    await move(manager, Bill);
    await manager.save(Bill, { id: 4, book: 'y' });
    expect(await numbersIn(place)).toEqual([1, 2, 1, 3]);
  });

  test('numbers a row whose when reads a related row inside try', async () => {
    @Entity()
    class Client {
      @PrimaryColumn() id: number;
      @Column() standing: string;
    }
    const caught = [];
    const when = (sale) => {
      try {
        return sale.status === 'posted' && sale.client.standing === 'good';
      } catch (error) {
        caught.push(error);
        return false;
      }
    };
    @Entity('bill')
    class Sale {
      @PrimaryColumn() id: number;
      @Column() status: string;
      @ManyToOne(() => Client) client: any;
      @Column({ nullable: true }) @GaplessNumber({ when }) number: number;
    }
    const { manager, ids, place } = await db.open([Client, Sale]);
    const client = { id: 1 };
    await manager.insert(Client, { id: 1, standing: 'good' });
    await manager.save(Sale, [
      { id: 1, client, ...posted },
      { id: 2, client, status: 'draft' },
      { id: 3, client, status: 'draft' },
    ]);
    await manager.update(Sale, 2, posted);
    await place.sql("UPDATE bill SET status = 'posted'");
    expect([await numbersIn(place), caught]).toEqual([[1, 2, null], []]);
    expect(await ids.audit(Sale)).toMatchObject({ unnumbered: [{ id: 3 }] });
  });
});

on([postgres, mariadb], 'update()', (db) => {
  const Bill = bills({ when: WHEN.function });

  test('that is slow and waits for nobody is stored', async () => {
    const { place, open } = await byHand(db, table(), drafts([1]));
    const { manager } = await open([Bill], { timeoutMs: 500 });
    const slow = db === postgres ? '(SELECT 1 FROM pg_sleep(0.8)) = 1' : 'SLEEP(0.8) = 0';
    await manager.createQueryBuilder().update(Bill).set(posted).where(slow).execute();
    expect(await numbersIn(place)).toEqual([1]);
  });

  test('posts a month beside inserts that take numbers, without a deadlock', async () => {
    const { open } = await byHand(db, table(), drafts(range(1, 30)));
    const { manager, ids } = await open([Bill]);
    let isCreating = true;
    const create = async (first) => {
      for (const id of range(first, first + 29))
        await manager.save(Bill, { id, status: id % 2 ? 'draft' : 'posted' });
    };
    const post = async () => {
      while (isCreating) await manager.update(Bill, { firm: 'a', status: 'draft' }, posted);
    };
    await Promise.all([
      Promise.all([100, 200].map(create)).finally(() => (isCreating = false)),
      post(),
    ]);
    expect((await ids.audit(Bill)).ok).toBe(true);
  });

  test('leaves the drafts that it does not match unlocked', async () => {
    const { place, open } = await byHand(
      db,
      table(),
      'CREATE INDEX by_status ON bill (firm, status)',
      drafts(range(1, 300)),
      "UPDATE bill SET status = 'posted', number = id WHERE id <= 20",
      db === postgres ? 'ANALYZE bill' : 'ANALYZE TABLE bill',
    );
    const { manager } = await open([Bill]);
    await manager.transaction(async (inside) => {
      await inside.update(Bill, { firm: 'a', ...posted }, { status: 'paid' });
      expect(await place.sql('SELECT id FROM bill WHERE id = 150 FOR UPDATE NOWAIT')).toHaveLength(
        1,
      );
    });
  });
});

on(postgres, 'update() with returning', (db) => {
  test('shows the numbers that it gave', async () => {
    const Bill = bills({ when: WHEN.condition });
    const { open } = await byHand(db, table(), drafts([1, 2, 3]));
    const update = (await open([Bill])).manager.createQueryBuilder().update(Bill).set(posted);
    expect((await update.clone().whereInIds(2).returning(['number']).execute()).raw).toEqual([
      { number: 1 },
    ]);
    const { raw } = await update.where({ status: 'draft' }).returning('id, number').execute();
    expect(raw).toEqual([
      { id: 1, number: 2 },
      { id: 3, number: 3 },
    ]);
  });
});

on(sqlite, 'update() without a transaction', (db) => {
  test('says that its rows are stored where they cannot be numbered', async () => {
    const Bill = bills({ when: WHEN.condition, scope: (bill) => bill.text || null });
    const { place, open } = await byHand(db, table(), drafts([1]));
    const { manager } = await open([Bill]);
    await failure(manager.update(Bill, 1, posted), 'MISSING_SCOPE', 'UPDATE itself is stored');
    await manager.update(Bill, 1, { id: 1, text: 'a', ...posted });
    expect(await numbersIn(place)).toEqual([1]);
  });
});

on(postgres, 'a role that may not read a hidden column', (db) => {
  test('writes and posts', async () => {
    const Bill = bills({ when: WHEN.function });
    const { place, open } = await byHand(db, table(), drafts([1]));
    await open([Bill]);
    const openAsRole = await asRole(
      place,
      'GRANT ALL ON idgen_series TO $role',
      'GRANT INSERT, UPDATE, SELECT (id, firm, book, status, memo_text, number) ON bill TO $role',
    );
    const { manager } = await openAsRole([Bill]);
    await manager.update(Bill, 1, { ...posted, scan: 'secret' });
    await manager.save(Bill, { id: 2, ...posted });
    expect(await numbersIn(place)).toEqual([1, 2]);
  });
});

on([postgres, mariadb, mysql, sqlite], 'a table that already has rows', (db) => {
  const Bill = bills({});

  test('gets numbers for them from assign, in that order', async () => {
    const { place, open } = await byHand(db, table(), drafts([1, 2, 3]));
    const Old = bills({ immutable: true });
    const { manager, ids } = await open([Old]);
    for (const row of await manager.find(Old, { order: { id: 'DESC' } }))
      await manager.transaction(async (inside) =>
        inside.save(await ids.assign(row, { manager: inside })),
      );
    expect(await numbersIn(place)).toEqual([3, 2, 1]);
  });

  test.each([1, 2])(
    'goes on after imported numbers, though %i first writes roll back',
    async (count) => {
      const { place, open } = await byHand(db, table());
      const first = await open([Bill]);
      await first.manager.save(Bill, { id: 1 });
      await first.close();
      await place.sql('INSERT INTO bill (id, number) VALUES (2, 2), (3, 3)');
      const { manager } = await open([Bill]);
      await rolledBack(manager, async (inside) => {
        for (const id of range(4, 3 + count)) await inside.save(Bill, { id });
      });
      expect(await manager.save(Bill, { id: 4 })).toMatchObject({ number: 4 });
    },
  );

  test('is resynced in a few statements, however many series it has', async () => {
    const rows = range(1, 300).map((id) => `(${id}, 'f${id}', 5)`);
    const { place, open } = await byHand(
      db,
      table(),
      `INSERT INTO bill (id, firm, number) VALUES ${rows.join()}`,
    );
    const statements = [];
    const logger = {
      logQuery: (sql) => statements.push(sql),
      logQueryError() {},
      logQuerySlow() {},
      log() {},
      logSchemaBuild() {},
    };
    const { ids } = await open([Bill], {}, { logger });
    statements.length = 0;
    expect(await ids.resync()).toHaveLength(300);
    expect([statements.length > 0, statements.length < 25]).toEqual([true, true]);
    expect(await place.sql('SELECT * FROM idgen_series WHERE last_number = 5')).toHaveLength(300);
  });

  test('gets a warning without the unique index, whose DDL ends it', async () => {
    const { place, open } = await byHand(db, table('UNIQUE (book, number)'));
    const { warnings } = await open([Bill]);
    expect(warnings).toEqual([expect.stringContaining("@Unique(['firm', 'number'])")]);
    await place.sql(warnings[0].split('\n')[1]);
    expect((await open([Bill])).warnings).toEqual([]);
  });
});
