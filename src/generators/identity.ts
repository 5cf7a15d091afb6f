import type { NamedOptions } from '../declarations/declarations.js';
import type { Kind } from './kind.js';

/** The database makes the id. Its decorator is `@GeneratedValue({ strategy: 'identity' })`. */
export const identityKind: Kind<'identity', NamedOptions> = {
  strategy: 'identity',
  options: {},
  refuses(column, type) {
    if (type.kind !== 'integer')
      return `IDENTITY cannot fill its ${type.name} column. Use an integer column.`;
    if (
      column.generationStrategy === 'increment' ||
      column.generationStrategy === ('identity' as string)
    )
      return undefined;
    return "it is an IDENTITY column here, which TypeORM must know too. Use @GeneratedValue({ strategy: 'identity' }), or set generated: true on the column.";
  },
};
