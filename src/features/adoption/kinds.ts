import { clashWithTypeOrm, whyUnwritten } from '../../columns/column-fit.js';
import { sequenceKind } from '../../generators/counter/sequence.js';
import type { Finding } from '../../generators/kind.js';
import { uuidKind } from '../../generators/uuid.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { ColumnFacts } from '../../storage/sql/column-facts.js';
import { adoptKey } from './adopted-key.js';

/**
 * A sequence generator without `name`, `sequenceName` or `format` adopts a serial or auto-increment key.
 * Any other is refused: it would count beside the column's own counter, and collide with it.
 */
export const adoptingSequenceKind: typeof sequenceKind = {
  ...sequenceKind,
  refuses: (column, _, { name, sequenceName, format }) =>
    column.generationStrategy === 'uuid' || name || sequenceName || format
      ? clashWithTypeOrm(column)
      : whyUnwritten(column),
  create(options, resources, use) {
    const instance = sequenceKind.create!(options, resources, use);
    return use.column?.isGenerated
      ? { ...instance, generator: adoptKey(instance.counter!, resources, use.label) }
      : instance;
  },
};

/** A UUID generator takes over TypeORM's generated UUID. */
export const adoptingUuidKind: typeof uuidKind = {
  ...uuidKind,
  refuses: (column) =>
    column.generationStrategy === 'uuid' ? whyUnwritten(column) : clashWithTypeOrm(column),
  create: (options, resources, use) => ({
    ...uuidKind.create!(options, resources, use),
    checkColumn: 'version' in options ? undefined : replacedDefault,
  }),
};

/** Reports a column default that is no random UUID, since the generator would silently replace it. */
function replacedDefault(column: ColumnMetadata, { defaultSql }: ColumnFacts): Finding | undefined {
  if (
    column.generationStrategy !== 'uuid' ||
    !defaultSql ||
    /uuid_generate_v4|gen_random_uuid/.test(defaultSql)
  )
    return undefined;
  return {
    causeAndFix: `its column's default is ${defaultSql}, and the generator makes random UUIDs in its place. Say which you want with @UuidGenerator({ version }), or remove the generator.`,
  };
}
