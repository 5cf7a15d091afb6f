import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildLibrary, buildSample } from './lib/build.js';
import { databaseFolder } from './lib/folders.js';
import { commandOf, Postgres } from './lib/postgres.js';
import { ensureDependencies, main, onLeave, remembered, root } from './lib/project.js';

const random = () => randomBytes(12).toString('hex');

function refuseSecondStart() {
  const file = join(root, '.data/start.pid');
  const pid = existsSync(file) ? Number(readFileSync(file, 'utf8')) : 0;
  if (pid !== process.pid && commandOf(pid).includes('start.js'))
    throw new Error(`The sample is already running, as process ${pid}.`);
  mkdirSync(join(root, '.data'), { recursive: true, mode: 0o700 });
  writeFileSync(file, String(process.pid));
}

async function startDatabase() {
  const folder = databaseFolder(`sample-${remembered('id', random)}`, join(root, '.data'));
  const postgres = new Postgres({ folder, password: remembered('password', random) });
  onLeave(() => postgres.stop());
  await postgres.start();
  console.log(`PostgreSQL keeps the sample's data in ${folder}`);
  return postgres.url;
}

await main(async () => {
  if (!process.env.DATABASE_URL) refuseSecondStart();
  await ensureDependencies();
  console.log('Building…');
  await buildLibrary();
  await buildSample();
  process.env.DATABASE_URL ||= await startDatabase();
  // In this process, so that no kill can leave the application behind.
  const { serve } = await import(new URL('../build/sample/serve.js', import.meta.url).href);
  const app = await serve();
  onLeave(() => app.close());
  await new Promise(() => {});
});
