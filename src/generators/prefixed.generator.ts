import { randomInt } from 'node:crypto';
import type { GenerationContext } from './id-generator.js';
import { LocalGenerator } from './local.generator.js';

// One letter case, because MySQL's default collations take "a" and "A" for equal.
const ALPHABET = '0123456789abcdefghijklmnopqrstuvwxyz';
export const DEFAULT_RANDOM_LENGTH = 24;

export type Prefix = string | ((entity: never) => string);

export function prefixOf(prefix: Prefix, entity: object): string {
  const text: unknown = typeof prefix === 'string' ? prefix : prefix(entity as never);
  if (typeof text === 'string') return text;
  throw new TypeError(
    `the prefix function returned ${String(text)}, not text. Set what it reads before saving`,
  );
}

export class PrefixedGenerator extends LocalGenerator<string> {
  constructor(
    private readonly prefix: Prefix,
    private readonly length: number,
  ) {
    super();
  }

  generate({ entity }: GenerationContext): string {
    let id = prefixOf(this.prefix, entity);
    for (let index = 0; index < this.length; index++) id += ALPHABET[randomInt(ALPHABET.length)]!;
    return id;
  }
}
