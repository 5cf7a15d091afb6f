import { run } from '../support/command.js';
import { mariadb, on, postgres } from '../support/databases.js';

on([postgres, mariadb], 'an invoice table, under a heap of 128 MB,', (db) => {
  test.each([
    ['takes a stream of 300,000 numbered rows', 'stream', 300_000],
    ['takes an update of 200,000 drafts', 'update', 200_000],
    ['lets go of the objects that a long transaction has saved', 'transaction', 0],
  ])('%s', async (_, work, result) => {
    const { options } = await db.fresh();
    const flags = ['--max-old-space-size=128', '--expose-gc'];
    expect(
      await run(process.execPath, [
        ...flags,
        'test/support/lean-billing.js',
        JSON.stringify(options),
        work,
      ]),
    ).toMatchObject({ exitCode: 0, stdout: `${result}\n` });
  });
});
