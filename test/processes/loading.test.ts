import { run } from '../support/command.js';

test("importing the package loads a few of class-validator's files, and not its hundreds of checks", async () => {
  const program = `
    require('nestjs-idgen/standalone');
    const files = Object.keys(require.cache);
    console.log(files.filter((file) => /node_modules.(class-validator|validator|libphonenumber)/.test(file)).length);`;
  const { stdout } = await run(process.execPath, ['--input-type=commonjs', '-e', program]);
  expect(Number(stdout)).toBeGreaterThan(0);
  expect(Number(stdout)).toBeLessThan(25);
});
