import { PassThrough, Readable } from 'node:stream';
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import {
  Column,
  Entity,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  QueryFailedError,
} from 'typeorm';
import { mariadb, on, postgres, SERVERS, sqlite } from '../support/databases.js';
import { failure, rolledBack, times } from '../support/helpers.js';

@Entity()
class Line {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() name: string;
  @Column({ nullable: true })
  @GaplessNumber({ when: (line: Line) => line.name === 'posted' })
  number: number;
}

/** With no number to lock, its chunks overlap. */
@Entity()
class Plain {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() name: string;
}

function* lines(count: number, name = 'a') {
  for (let index = 0; index < count; index++) yield { name };
}

on([...SERVERS, sqlite], 'insertStream', (db) => {
  // With one connection, one that is left behind stops the test.
  const open = () => db.open([Line, Plain], {}, { poolSize: 1 });

  describe.each([
    ['with a gapless number', Line],
    ['plain', Plain],
  ])('%s', (_, Target: typeof Plain) => {
    test('takes iterables, async iterables and streams, and reads little ahead', async () => {
      const { ids, manager } = await open();
      let read = 0;
      const progress = [];
      async function* counted() {
        for (const line of lines(9000)) yield (read++, line);
      }
      const onProgress = (count) => progress.push([count, read - count <= 5000]);
      expect([
        await ids.insertStream(Target, counted(), { onProgress }),
        await ids.insertStream(Target, Readable.from(lines(3))),
        await ids.insertStream(Target, new Set(lines(2, 'posted'))),
        await ids.insertStream(Target, []),
      ]).toEqual([9000, 3, 2, 0]);
      expect(progress).toEqual([2500, 5000, 7500, 9000].map((count) => [count, true]));
      expect(await manager.count(Target)).toBe(9005);
      if (Target === Line) expect(await manager.maximum(Line, 'number')).toBe(2);
    });

    test('stores nothing when the source, a row or the caller fails', async () => {
      const { ids, manager } = await open();
      const broken = new Error('broken');
      function* throwing() {
        yield* lines(6000);
        throw broken;
      }
      await expect(ids.insertStream(Target, throwing())).rejects.toBe(broken);
      await failure(
        ids.insertStream(Target, [...lines(6000), 'text' as any]),
        'INVALID_ARGUMENT',
        'Row 6000',
      );
      await failure(ids.insertStream(Target, 7 as any), 'INVALID_ARGUMENT', 'iterable');
      await rolledBack(manager, (inside) =>
        ids.insertStream(Target, lines(3), { manager: inside }),
      );
      expect(await manager.count(Target)).toBe(0);
    });

    test('ends and closes a source that has stalled, on a signal or a refused row', async () => {
      const { ids, manager } = await open();
      const stalling = (rows) => {
        const stream = new PassThrough({ objectMode: true });
        for (const row of rows) stream.write(row);
        return stream;
      };
      const sources = [stalling(lines(2501)), stalling(lines(2501, null))];
      const controller = new AbortController();
      await expect(
        ids.insertStream(Target, sources[0], {
          signal: controller.signal,
          onProgress: () => setTimeout(() => controller.abort()),
        }),
      ).rejects.toMatchObject({ name: 'AbortError' });
      await expect(ids.insertStream(Target, sources[1])).rejects.toBeInstanceOf(QueryFailedError);
      expect([sources.map(({ destroyed }) => destroyed), await manager.count(Target)]).toEqual([
        [true, true],
        0,
      ]);
    });

    test.each([0, 2499, 2500, 5000, 8999])('stores nothing when row %d is refused', async (at) => {
      const { ids, manager } = await open();
      const rows = [...lines(9000)];
      rows[at].name = null;
      const progress = [];
      await expect(
        ids.insertStream(Target, rows, { onProgress: (count) => progress.push(count) }),
      ).rejects.toBeInstanceOf(QueryFailedError);
      expect(progress).toEqual([2500, 5000, 7500].filter((count) => count <= at));
      expect(await manager.count(Target)).toBe(0);
    });
  });

  test('gives its gapless numbers back, and a retry of the same objects takes new ones', async () => {
    const { ids, manager } = await open();
    const rows: any[] = times(2, () => ({ name: 'posted' }));
    await rolledBack(manager, (inside) => ids.insertStream(Line, rows, { manager: inside }));
    await manager.save(Line, { name: 'posted' });
    await ids.insertStream(Line, rows);
    expect(rows.map(({ number }) => number)).toEqual([2, 3]);
  });
});

on([...SERVERS, sqlite], 'a stream that is tried again', (db) => {
  test('keeps its rows under their own auto-increment parent', async () => {
    @Entity()
    class Batch {
      @PrimaryGeneratedColumn() id: number;
      @Column() name: string;
    }
    @Entity()
    class Part {
      @PrimaryColumn() @GeneratedValue() id: number;
      @Column() name: string;
      @ManyToOne(() => Batch, { cascade: true }) batch: Batch;
    }
    const { ids, manager } = await db.open([Batch, Part]);
    const batch = { name: 'mine' };
    const parts = times(2501, (index) => ({ name: index < 2500 ? 'a' : null, batch }));
    await expect(ids.insertStream(Part, parts)).rejects.toBeInstanceOf(QueryFailedError);
    await manager.save(Batch, { name: 'other' });
    parts[2500].name = 'a';
    await ids.insertStream(Part, parts);
    expect(await manager.countBy(Part, { batch: { name: 'mine' } })).toBe(2501);
  });
});

on([postgres, mariadb], 'an error that a listener swallows', (db) => {
  // MariaDB's own code for a deadlock, without the wait for one.
  const failing =
    db === postgres ? 'SELECT 1 / 0' : "SIGNAL SQLSTATE '40001' SET MYSQL_ERRNO = 1213";

  test.each([1, 2600])('after row %d fails the stream', async (at) => {
    const { ids, ds, manager } = await db.open([Plain]);
    let heard = 0;
    ds.subscribers.push({
      afterInsert: ({ queryRunner }) =>
        ++heard === at ? queryRunner.query(failing).catch(() => {}) : undefined,
    });
    await failure(ids.insertStream(Plain, lines(2600)), 'TRANSACTION_REQUIRED');
    expect(await manager.count(Plain)).toBe(0);
  });
});
