import { randomFillSync } from 'node:crypto';
import { monotonicFactory } from 'ulid';
import { LocalGenerator } from './local.generator.js';

export const ULID_LENGTH = 26;

const bytes = new Uint8Array(256);
let unused = 0;

/** The library's own source makes a system call for each character. */
function secureFraction(): number {
  if (unused === 0) unused = randomFillSync(bytes).length;
  return bytes[--unused]! / 256;
}

// One factory, so that all ULIDs of a process ascend.
const nextUlid = monotonicFactory(secureFraction);

export class UlidGenerator extends LocalGenerator<string> {
  generate(): string {
    return nextUlid();
  }
}
