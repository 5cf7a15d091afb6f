import { randomFillSync } from 'node:crypto';
import type { ValidationOptions } from 'class-validator';
import { monotonicFactory } from 'ulid';
import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { matching } from '../declarations/matching.js';
import { pad } from './format/number-format.js';
import { type Kind, local } from './kind.js';

const ULID_LENGTH = 26;

const bytes = new Uint8Array(256);
let unused = 0;

/** The ulid package's own random source makes a system call for each character. */
function secureFraction(): number {
  if (unused === 0) unused = randomFillSync(bytes).length;
  return bytes[--unused]! / 256;
}

// One factory, so that all ULIDs of a process ascend.
const nextUlid = monotonicFactory(secureFraction);

/** Makes ULIDs, ascending within a process. */
export function Ulid(options: NamedOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'ulid', ...options });
}

/** Checks in a DTO that a value is a ULID in upper case, as it is stored. */
export function IsUlid(options?: ValidationOptions): PropertyDecorator {
  return matching('', '[0-7][0-9A-HJKMNP-TV-Z]{25}', 'a ULID', options);
}

export const ulidKind: Kind<'ulid', NamedOptions> = {
  strategy: 'ulid',
  options: {},
  makes: () => ({ kind: 'text', shortest: ULID_LENGTH, longest: ULID_LENGTH }),
  create: () => ({ generator: local(() => nextUlid()) }),
  predictable: (_, count) => local(() => pad(count(), ULID_LENGTH)),
};
