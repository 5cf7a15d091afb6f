import { randomUUID } from 'node:crypto';
import { uuidv7 } from 'uuidv7';
import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { oneOf } from '../declarations/option-rules.js';
import { pad } from './format/number-format.js';
import { type Kind, local } from './kind.js';

/** Options of `@UuidGenerator`. */
export interface UuidGeneratorOptions extends NamedOptions {
  /**
   * 4 is random. 7 ascends with time, which indexes prefer, though not in SQL Server's
   * `uniqueidentifier`. Default: 4.
   */
  version?: 4 | 7;
}

/** Makes UUIDs for uuid, text and `BINARY(16)` columns. */
export function UuidGenerator(options: UuidGeneratorOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'uuid', ...options });
}

export const uuidKind: Kind<'uuid', UuidGeneratorOptions> = {
  strategy: 'uuid',
  options: { version: oneOf(4, 7) },
  makes: () => ({ kind: 'uuid' }),
  create: ({ version }) => ({ generator: local(() => (version === 7 ? uuidv7() : randomUUID())) }),
  predictable: ({ version = 4 }, count) =>
    local(() => `00000000-0000-${version}000-8000-${pad(count(), 12)}`),
};
