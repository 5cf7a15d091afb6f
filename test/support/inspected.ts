import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { project, run } from './command.js';
import type { Place } from './databases.js';

// Saves as many rows to each named entity as its argument says.
const WRITER = `
  import { attachIdGen } from 'nestjs-idgen/standalone';
  import dataSource, { idGenOptions } from './out/ormconfig.js';
  const ids = await attachIdGen(await dataSource.initialize(), idGenOptions);
  const saved = {};
  for (const name of process.argv.slice(3)) {
    const { target, primaryColumns: [key] } = dataSource.getMetadata(name);
    const rows = Array.from({ length: Number(process.argv[2]) }, () => new target());
    saved[name] = (await dataSource.manager.save(rows)).map((row) => key.getEntityValue(row));
  }
  await ids.close();
  await dataSource.destroy();
  console.log(JSON.stringify(saved));`;

/** A user's project whose only entities are what `inspect` prints. */
export function inspected(place: Place) {
  const options = JSON.stringify(place.options);
  const { folder, command } = project({
    'package.json': { type: 'module' },
    'broken.js': 'throw new Error("An entity was loaded.");',
    'bare.js': `import { DataSource } from 'typeorm';
      export default new DataSource({ ...${options}, entities: ['broken.js'], synchronize: true, dropSchema: true });`,
    'ormconfig.ts': `import { DataSource } from 'typeorm';
      import * as printed from './entities.js';
      export const { idGenOptions, ...entities } = printed;
      export default new DataSource({ ...${options}, entities });`,
    'writer.js': WRITER,
    'compile.js': `import { readFileSync, writeFileSync, mkdirSync } from 'node:fs';
      import ts from 'typescript';
      mkdirSync('out', { recursive: true });
      for (const name of ['entities', 'ormconfig'])
        writeFileSync('out/' + name + '.js', ts.transpile(readFileSync(name + '.ts', 'utf8'), { target: 'es2022', module: 'es2022', experimentalDecorators: true, useDefineForClassFields: false }));`,
  });
  const output = async (running: ReturnType<typeof run>) => {
    const { exitCode, stdout, stderr } = await running;
    if (exitCode !== 0) throw new Error(`Exit code ${exitCode}: ${stdout}${stderr}`);
    return stdout;
  };
  const node = (...args: string[]) => output(run(process.execPath, args, { cwd: folder }));
  const inspect = (...args: string[]) => output(command(['inspect', '-d', 'bare.js', ...args]));
  return {
    folder,
    command,
    report: async (...args: string[]) => JSON.parse(await inspect('--json', ...args)),
    async apply(...args: string[]) {
      const text = await inspect(...args);
      writeFileSync(join(folder, 'entities.ts'), text);
      await node('compile.js');
      return text;
    },
    check: () => output(command(['check', '-d', 'out/ormconfig.js'])),
    save: async (count: number, ...entities: string[]): Promise<Record<string, unknown[]>> =>
      JSON.parse((await node('writer.js', String(count), ...entities)).trim().split('\n').at(-1)),
  };
}
