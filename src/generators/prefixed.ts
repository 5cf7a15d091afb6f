import { randomInt } from 'node:crypto';
import type { ValidationOptions } from 'class-validator';
import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { matching } from '../declarations/matching.js';
import { required, rule, whole } from '../declarations/option-rules.js';
import { pad } from './format/number-format.js';
import { type Kind, local } from './kind.js';

// One letter case, because MySQL's default collations take "a" and "A" for equal.
const ALPHABET = '0123456789abcdefghijklmnopqrstuvwxyz';
const DEFAULT_RANDOM_LENGTH = 24;

/** Options of `@PrefixedId`. */
export interface PrefixedIdOptions<Entity = never> extends NamedOptions {
  /** Goes before the random part as it is, so include the separator: `'cus_'`. */
  prefix: string | ((entity: Entity) => string);
  /** The number of random digits and lower-case letters, 4 to 128. Default: 24. */
  length?: number;
}

/** Makes ids such as `cus_k3v9…`: a prefix and a secure random part. */
export function PrefixedId<Entity = never>(options: PrefixedIdOptions<Entity>): GeneratorDecorator {
  return decoratorFor({ strategy: 'prefixed', ...options });
}

/** Checks in a DTO that a value is a `@PrefixedId` with this prefix and length (default: 24). */
export function IsPrefixedId(
  prefix: string,
  { length = DEFAULT_RANDOM_LENGTH, ...options }: ValidationOptions & { length?: number } = {},
): PropertyDecorator {
  return matching(prefix, `[0-9a-z]{${length}}`, `an id with the prefix "${prefix}"`, options);
}

export const prefixedKind: Kind<'prefixed', PrefixedIdOptions> = {
  strategy: 'prefixed',
  options: {
    prefix: required(
      rule(
        'text or a function of the entity',
        (value) => typeof value === 'string' || typeof value === 'function',
      ),
    ),
    length: whole(4, 128),
  },
  makes({ prefix, length = DEFAULT_RANDOM_LENGTH }) {
    if (typeof prefix !== 'string') return { kind: 'text', shortest: length, mayBeDigits: true };
    const whole = length + [...prefix].length;
    return { kind: 'text', shortest: whole, longest: whole, mayBeDigits: !/\D/.test(prefix) };
  },
  create: ({ prefix, length = DEFAULT_RANDOM_LENGTH }) => ({
    readsEntity: typeof prefix === 'function',
    generator: local(({ entity }) => {
      let id = prefixOf(prefix, entity);
      for (let index = 0; index < length; index++) id += ALPHABET[randomInt(ALPHABET.length)]!;
      return id;
    }),
  }),
  predictable: ({ prefix, length = DEFAULT_RANDOM_LENGTH }, count) =>
    local(({ entity }) => prefixOf(prefix, entity) + pad(count(), length)),
};

function prefixOf(prefix: PrefixedIdOptions['prefix'], entity: object): string {
  const text: unknown = typeof prefix === 'string' ? prefix : prefix(entity as never);
  if (typeof text === 'string') return text;
  throw new TypeError(
    `the prefix function returned ${String(text)}, not text. Set what it reads before saving`,
  );
}
