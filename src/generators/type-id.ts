import type { ValidationOptions } from 'class-validator';
import { TypeID } from 'typeid-js';
import { uuidv7obj } from 'uuidv7';
import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { matching } from '../declarations/matching.js';
import { required, rule } from '../declarations/option-rules.js';
import { pad } from './format/number-format.js';
import { type Kind, local } from './kind.js';

const SUFFIX_LENGTH = 26;

/** Options of a TypeID generator. */
export interface TypeIdOptions extends NamedOptions {
  /** Up to 63 lower-case letters and inner underscores. */
  prefix: string;
}

/** Makes TypeIDs such as `user_01h455vb4pex5vsknk084sn02q`, ascending within a process. */
export function TypeId(prefix: string, options: NamedOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'typeid', prefix, ...options });
}

/** Checks in a DTO that a value is a TypeID with this prefix. */
export function IsTypeId(prefix: string, options?: ValidationOptions): PropertyDecorator {
  return matching(
    prefix && `${prefix}_`,
    '[0-7][0-9a-hjkmnp-tv-z]{25}',
    `a TypeID with the prefix "${prefix}"`,
    options,
  );
}

export const typeIdKind: Kind<'typeid', TypeIdOptions> = {
  strategy: 'typeid',
  options: {
    prefix: required(
      rule(
        'up to 63 lower-case letters and inner underscores',
        (value) => typeof value === 'string' && /^([a-z]([a-z_]{0,61}[a-z])?)?$/.test(value),
      ),
    ),
  },
  makes({ prefix }) {
    const length = (prefix ? prefix.length + 1 : 0) + SUFFIX_LENGTH;
    return { kind: 'text', shortest: length, longest: length };
  },
  create: ({ prefix }) => ({
    generator: local(() => TypeID.fromUUIDBytes(prefix, uuidv7obj().bytes).toString()),
  }),
  predictable: ({ prefix }, count) =>
    local(() => (prefix && `${prefix}_`) + pad(count(), SUFFIX_LENGTH)),
};
