import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compile, root } from './project.js';

export async function buildLibrary() {
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  await Promise.all([compile('tsconfig.build.json'), compile('tsconfig.cjs.json')]);
  writeFileSync(join(root, 'dist/cjs/package.json'), '{ "type": "commonjs" }\n');
  chmodSync(join(root, 'dist/esm/cli/main.js'), 0o755);
}

export async function buildSample() {
  rmSync(join(root, 'build'), { recursive: true, force: true });
  await compile('tsconfig.json');
}
