import { createHash } from 'node:crypto';
import { largest } from '../../common/integers.js';
import { decoratorFor, type GeneratorDecorator } from '../../declarations/declarations.js';
import { A_NAME } from '../../declarations/option-rules.js';
import { tableOf } from '../../storage/sql/statements.js';
import type { Kind } from '../kind.js';
import { COUNTER_RULES, counterKind } from './counter-kind.js';
import type { CounterOptions } from './counter-spec.js';
import { parseObjectName } from './object-names.js';

/** Options of `@SequenceGenerator`. */
export interface SequenceGeneratorOptions extends CounterOptions {
  /** May be `schema.name`. Double quotes fix its case. Default: `name`, else `<table>_seq`. */
  sequenceName?: string;
}

/** Takes numbers from a database sequence, a block at a time. */
export function SequenceGenerator(options: SequenceGeneratorOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'sequence', ...options });
}

export const sequenceKind: Kind<'sequence', SequenceGeneratorOptions> = {
  strategy: 'sequence',
  options: { ...COUNTER_RULES, sequenceName: A_NAME },
  ...counterKind<SequenceGeneratorOptions>({
    kind: 'sequence',
    nameOf: ({ sequenceName }) => sequenceName,
    start: ({ initialValue = 1 }) => ({
      lowestId: largest(1n, BigInt(initialValue)),
      storedLastUsed: false,
    }),

    locate(
      { sequenceName, schema },
      preset,
      naming,
      { dataSource, dialect, problems },
      { label, entity },
    ) {
      if (preset.nativeSequence && dialect?.native.sequence === 'identity')
        problems.add(
          label,
          'on MySQL, eclipselink turns SEQUENCE into AUTO_INCREMENT, which a counter of ours would collide with. Use IDENTITY here too, or TABLE on both sides.',
        );
      const name = sequenceName ?? preset.sequenceName(naming);
      // The table's name has been through the naming strategy, and has its own schema.
      if (!sequenceName && !naming.generator && entity && name.startsWith(entity.tableName))
        return {
          sequence: {
            schema: schema ?? tableOf(entity).schema,
            name: dialect!.syntax.fitsBeside(name, entity.tableName) ? name : shortened(name),
          },
        };
      return {
        sequence: parseObjectName(
          dataSource,
          name,
          schema,
          !sequenceName && name === naming.generatorAsTable,
        ),
      };
    },
  }),
};

/** Shortens a name to at most 63 bytes. Stored counters depend on the result, so it must never change. */
function shortened(name: string): string {
  const head = Buffer.from(name)
    .subarray(0, 50)
    .toString()
    .replace(/\uFFFD$/, '');
  return `${head}_${createHash('sha256').update(name).digest('hex').slice(0, 8)}_seq`;
}
