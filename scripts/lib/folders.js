import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from './project.js';

// PostgreSQL refuses to run as root, and another user may be unable to enter the checkout.
// So for root, the binaries and the data live here.
const SHARED = '/var/lib/nestjs-idgen';
export const isRoot = process.getuid?.() === 0;

export function unprivileged() {
  const id = (/** @type {string} */ flag) => Number(execFileSync('id', [flag, 'nobody']));
  return isRoot ? { uid: id('-u'), gid: id('-g') } : {};
}

function sharedFolder() {
  fs.mkdirSync(SHARED, { recursive: true });
  fs.chmodSync(SHARED, 0o755);
  return SHARED;
}

/**
 * Makes a folder that a database's user can reach and owns.
 * @param {string} name
 */
export function databaseFolder(name, parent = tmpdir()) {
  const folder = join(isRoot ? sharedFolder() : parent, name);
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  const { uid, gid } = unprivileged();
  if (uid !== undefined) fs.chownSync(folder, uid, gid);
  return folder;
}

export function temporaryFolder() {
  return databaseFolder(`idgen-${randomBytes(6).toString('hex')}`);
}

/**
 * Where a fetched program is kept.
 * @param {string} name
 */
export function programFolder(name) {
  const parent = join(isRoot ? sharedFolder() : join(root, '.data'), 'programs');
  fs.mkdirSync(parent, { recursive: true });
  if (isRoot) fs.chmodSync(parent, 0o755);
  return join(parent, name.replace(/[^\w.]+/g, '-'));
}
