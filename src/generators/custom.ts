import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { required, rule } from '../declarations/option-rules.js';
import type { IdGeneratorClass } from './id-generator.js';
import { type Kind, local } from './kind.js';

/** Options of `@GenericGenerator`. */
export interface GenericGeneratorOptions<Params = unknown> extends NamedOptions {
  /** The class that makes the values. */
  use: IdGeneratorClass;
  /** Reaches the generator as `context.params`. */
  params?: Params;
}

/** Takes values from a class of your own that implements `IdGenerator`. */
export function GenericGenerator<Params>(
  options: GenericGeneratorOptions<Params> & { use: IdGeneratorClass<Params> },
): GeneratorDecorator {
  return decoratorFor({ strategy: 'custom', ...options });
}

/** Makes a decorator for a generator class. Its argument is typed as that class's params. */
export function createGeneratorDecorator<Params = void>(
  use: IdGeneratorClass<Params>,
): (params: Params) => PropertyDecorator {
  return (params) => decoratorFor({ strategy: 'custom', use, params });
}

export const customKind: Kind<'custom', GenericGeneratorOptions> = {
  strategy: 'custom',
  options: {
    use: required(
      rule(
        'a class; if it is undefined, look for a circular import',
        (value) => typeof value === 'function',
      ),
    ),
    params: rule('anything', () => true),
  },
  create: ({ use, params }) => ({ name: use.name, generator: use, params }),
  predictable: (_, count) => local(() => count()),
};
