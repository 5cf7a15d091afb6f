import type { ObjectLiteral } from 'typeorm';
import { getOrCreate } from '../common/collections.js';
import { GaplessRules } from '../generators/gapless-rules.js';
import { NumberFormat, pad } from '../generators/number-format.js';
import { DEFAULT_RANDOM_LENGTH, prefixOf } from '../generators/prefixed.generator.js';
import type { GeneratorDefinition } from '../mapping/definitions.js';

const NOW = Date.UTC(2000, 0, 1);
const TODAY = { year: 2000, month: 1, day: 1, fiscalYear: 2000 };

/** Values in each generator's shape that count 1, 2, 3, on a clock that stands at 2000-01-01. */
export class PredictableValues {
  private readonly counts = new Map<string, { next: bigint }>();

  count(key: string, first = 1n): bigint {
    return getOrCreate(this.counts, key, () => ({ next: first })).next++;
  }

  /** `key` tells counts apart where the definition has no name. */
  next(definition: GeneratorDefinition, key: string, entity: ObjectLiteral): unknown {
    const name = definition.name ?? key;
    switch (definition.strategy) {
      case 'sequence':
      case 'table': {
        const first =
          BigInt(definition.initialValue ?? 0) + (definition.strategy === 'table' ? 1n : 0n);
        const number = this.count(
          (definition.strategy === 'sequence' && definition.sequenceName) || name,
          first || 1n,
        );
        return definition.format
          ? new NumberFormat(definition.format).render(number, { day: TODAY })
          : number;
      }
      case 'gapless': {
        const rules = new GaplessRules(name, {
          ...definition,
          date: definition.date ?? ((): string => '2000-01-01'),
        });
        const placement = rules.place(entity);
        return rules.render(
          this.count(
            JSON.stringify([name, placement.scope, placement.period]),
            rules.firstNumber(placement),
          ),
          placement,
        );
      }
      case 'uuid':
        return `00000000-0000-${definition.version ?? 4}000-8000-${pad(this.count(name), 12)}`;
      case 'ulid':
        return pad(this.count(name), 26);
      case 'typeid':
        return (definition.prefix && `${definition.prefix}_`) + pad(this.count(name), 26);
      case 'prefixed':
        return (
          prefixOf(definition.prefix, entity) +
          pad(this.count(name), definition.length ?? DEFAULT_RANDOM_LENGTH)
        );
      case 'timestamp':
        return new Date(NOW);
      case 'snowflake':
        return String(this.count(name));
      default:
        return this.count(name);
    }
  }
}
