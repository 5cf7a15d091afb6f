import { PassThrough, Readable } from 'node:stream';
import { GaplessNumber, GeneratedValue } from 'nestjs-idgen/standalone';
import { Column, Entity, PrimaryColumn, QueryFailedError } from 'typeorm';
import { on, SERVERS, sqlite } from '../support/databases.js';
import { failure, rolledBack, times } from '../support/helpers.js';

@Entity()
class Line {
  @PrimaryColumn() @GeneratedValue() id: number;
  @Column() name: string;
  @Column({ nullable: true })
  @GaplessNumber({ when: (line: Line) => line.name === 'posted' })
  number: number;
}

function* lines(count: number, name = 'a') {
  for (let index = 0; index < count; index++) yield { name };
}

on([...SERVERS, sqlite], 'insertStream', (db) => {
  // With one connection, one that is left behind stops the test.
  const open = () => db.open([Line], {}, { poolSize: 1 });

  test('takes iterables, async iterables and streams, and reads little ahead', async () => {
    const { ids, manager } = await open();
    let read = 0;
    const progress = [];
    async function* counted() {
      for (const line of lines(35_000)) yield (read++, line);
    }
    const onProgress = (count) => progress.push([count, read - count <= 10_000]);
    expect([
      await ids.insertStream(Line, counted(), { onProgress }),
      await ids.insertStream(Line, Readable.from(lines(3))),
      await ids.insertStream(Line, new Set(lines(2, 'posted'))),
      await ids.insertStream(Line, []),
    ]).toEqual([35_000, 3, 2, 0]);
    expect(progress).toEqual([10_000, 20_000, 30_000, 35_000].map((count) => [count, true]));
    expect([await manager.count(Line), await manager.maximum(Line, 'number')]).toEqual([35_005, 2]);
  });

  test('stores nothing when the source, a row or the caller fails', async () => {
    const { ids, manager } = await open();
    const broken = new Error('broken');
    function* throwing() {
      yield* lines(12_000);
      throw broken;
    }
    await expect(ids.insertStream(Line, throwing())).rejects.toBe(broken);
    await failure(
      ids.insertStream(Line, [...lines(12_000), 'text' as any]),
      'INVALID_ARGUMENT',
      'Row 12000',
    );
    await failure(ids.insertStream(Line, 7 as any), 'INVALID_ARGUMENT', 'iterable');
    await rolledBack(manager, (inside) => ids.insertStream(Line, lines(3), { manager: inside }));
    expect(await manager.count(Line)).toBe(0);
  });

  test('ends and closes a source that has stalled, on a signal or a refused row', async () => {
    const { ids, manager } = await open();
    const stalling = (rows) => {
      const stream = new PassThrough({ objectMode: true });
      for (const row of rows) stream.write(row);
      return stream;
    };
    const sources = [stalling(lines(10_001)), stalling(lines(10_001, null))];
    const controller = new AbortController();
    await expect(
      ids.insertStream(Line, sources[0], {
        signal: controller.signal,
        onProgress: () => setTimeout(() => controller.abort()),
      }),
    ).rejects.toMatchObject({ name: 'AbortError' });
    await expect(ids.insertStream(Line, sources[1])).rejects.toBeInstanceOf(QueryFailedError);
    expect([sources.map(({ destroyed }) => destroyed), await manager.count(Line)]).toEqual([
      [true, true],
      0,
    ]);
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
