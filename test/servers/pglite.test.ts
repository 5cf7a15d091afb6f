import { run } from '../support/command.js';
import { temporaryFolder } from '../support/databases.js';

// In a process of its own, which an unhandled rejection ends.
test('every kind of counter and write works on PGlite', async () => {
  expect(await run(process.execPath, ['test/servers/pglite.js', temporaryFolder()])).toEqual({
    exitCode: 0,
    stdout: 'done\n',
    stderr: '',
  });
});
