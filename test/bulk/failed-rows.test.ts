import { GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, QueryFailedError } from 'typeorm';
import { byHand, mariadb, mysql, on, postgres, sqlite } from '../support/databases.js';
import { times } from '../support/helpers.js';

@Entity()
class Meter {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column('int') amount: any;
}
@Entity()
class Site {
  @PrimaryColumn() @GeneratedValue() id: number;
  @OneToMany('Visit', 'site', { cascade: true }) visits: any[];
}
@Entity()
class Visit {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column('int') amount: any;
  @ManyToOne(() => Site, 'visits') site: any;
}

const meters = (count: number, bad: number, amount: unknown = 'abc') =>
  times(count, (index) => ({ amount: index === bad ? amount : 1 }));
const thrownBy = (work: Promise<unknown>): Promise<any> => work.catch((error) => error);

on([postgres, mariadb, mysql], 'a failed import', (db) => {
  test.each([
    ['insertStream', 0],
    ['insertStream', 2500],
    ['insertStream', 6233],
    ['insertAll', 999],
    ['insertAll', 6233],
  ])('in %s names the row at %i', async (method, bad) => {
    const { ids, manager } = await db.open([Meter]);
    const error = await thrownBy(ids[method](Meter, meters(9000, bad)));
    expect(error).toBeInstanceOf(QueryFailedError);
    expect(error).toMatchObject({ rowIndex: bad, code: error.driverError.code });
    for (const text of [error.message, error.stack])
      expect(text).toContain(`(in row ${bad + 1} of the input, at rowIndex ${bad})`);
    expect(await manager.count(Meter)).toBe(0);
  });

  test('names the row that leads to a cascaded one', async () => {
    const { ids } = await db.open([Site, Visit]);
    const sites = times(3000, (index) => ({ visits: meters(3, index === 2700 ? 1 : -1) }));
    expect(await thrownBy(ids.insertStream(Site, sites))).toMatchObject({ rowIndex: 2700 });
  });
});

on([postgres, mariadb, sqlite], 'a failed import', (db) => {
  test("gives the statement's first and last row where the server names none", async () => {
    const { open } = await byHand(
      db,
      'CREATE TABLE known (id int PRIMARY KEY)',
      'INSERT INTO known VALUES (1)',
      'CREATE TABLE meter (id int PRIMARY KEY, amount int, FOREIGN KEY (amount) REFERENCES known (id))',
    );
    const { ids } = await open([Meter]);
    const error = await thrownBy(ids.insertStream(Meter, meters(9000, 6233, 2)));
    expect(error).toBeInstanceOf(QueryFailedError);
    expect(error).not.toHaveProperty('rowIndex');
    expect(error.message).toMatch(/ \(in one of rows 5001 to 7500 of the input\)$/);
  });
});
