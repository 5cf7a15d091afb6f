import { cpus } from 'node:os';
import { audit } from './audit.js';
import { bulk } from './bulk.js';
import { everyday } from './everyday.js';
import { gapless, invoices } from './gapless.js';
import { ids } from './ids.js';
import { loading } from './loading.js';
import { saves } from './saves.js';
import { scale } from './scale.js';
import { closeAll } from './setup.js';

const GROUPS: Record<string, () => Promise<void>> = {
  loading,
  ids,
  everyday,
  saves,
  bulk,
  gapless,
  invoices,
  scale,
  audit,
};
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS);
if (!wanted.every((name) => Object.hasOwn(GROUPS, name))) {
  console.error(`Choose from: ${Object.keys(GROUPS).join(', ')}.`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of wanted) await GROUPS[name]().finally(closeAll);
