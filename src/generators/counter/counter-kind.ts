import { isDeepStrictEqual } from 'node:util';
import { OPTIMIZER_NAMES } from '../../allocation/optimizer.js';
import { INT64_MAX } from '../../common/integers.js';
import {
  A_NAME,
  isWhole,
  oneOf,
  rule,
  type Rules,
  whole,
} from '../../declarations/option-rules.js';
import { tableOf } from '../../storage/sql/statements.js';
import {
  faultsInFormat,
  formatOf,
  type NumberFormat,
  numbersFrom,
} from '../format/number-format.js';
import { type GeneratorUse, type Kind, local } from '../kind.js';
import type { Resources } from '../resources.js';
import type { CounterPlan } from './counter-catalog.js';
import { type CounterOptions, type CounterStyle, resolveCounter } from './counter-spec.js';
import { CounterGenerator } from './counter.generator.js';
import { PRESETS } from './presets.js';

const STANDING_DAY = { year: 2000, month: 1, day: 1, fiscalYear: 2000 };

export const COUNTER_RULES: Rules<Omit<CounterOptions, 'name'>> = {
  schema: A_NAME,
  initialValue: rule(
    'a whole number, 0 or more; above 2^53, a bigint',
    (value) => isWhole(value, 0) || (typeof value === 'bigint' && value >= 0n && value < INT64_MAX),
  ),
  allocationSize: whole(1, 1_000_000_000),
  optimizer: oneOf(...OPTIMIZER_NAMES),
  format: A_NAME,
  compatibleWith: oneOf(...Object.keys(PRESETS)),
};

/** What sequence and table kinds share: everything except the counter's location and its first id. */
export function counterKind<Options extends CounterOptions>(
  style: CounterStyle<Options>,
): Omit<Kind<string, Options>, 'strategy' | 'options'> {
  return {
    faults: ({ format }) => faultsInFormat(format, false),
    makes: (options) =>
      numbersFrom(style.start(options, PRESETS['hibernate-6']).lowestId, options.format),
    needsDatabase: () => true,
    create(options, resources, use) {
      const spec = resolveCounter(style, options, resources, use);
      const plan = resources.counters.use(resources.connect(), spec, use.label);
      if (options.name) plan.generators.add(options.name);
      const format = formatOf(options);
      const generator = new CounterGenerator(plan.counter, format);
      serve(plan, use, resources, generator, format);
      return {
        name: spec.name,
        generator,
        counter: plan,
        isPerSchema: true,
        sharedBy: JSON.stringify([
          plan.key,
          options.format,
          options.name,
          use.column?.isGenerated ?? false,
        ]),
      };
    },
    predictable(options, count, name) {
      const { lowestId } = style.start(options, PRESETS['hibernate-6']);
      const format = formatOf(options);
      return local(() => {
        const number = count(lowestId, style.nameOf?.(options) ?? name);
        return format ? format.render(number, { day: STANDING_DAY }) : number;
      });
    },
  };
}

function serve(
  { columns }: CounterPlan,
  { label, column, codec }: GeneratorUse,
  resources: Resources,
  generator: CounterGenerator,
  format?: NumberFormat,
): void {
  if (!column || !codec) return;
  const stored = {
    label,
    table: resources.place(tableOf(column.entityMetadata)),
    name: column.databaseName,
    isGenerated: column.isGenerated,
  };
  // Subclasses in one table share their base class's column.
  if (
    columns.some(
      ({ table, name }) => name === stored.name && isDeepStrictEqual(table, stored.table),
    )
  )
    return;
  if (codec.type.kind !== 'text')
    return void columns.push({ ...stored, limit: codec.highestNumber });
  const text = format?.layout() ?? { like: '%', before: 0, after: 0 };
  const digits = codec.type.length - text.before - text.after;
  columns.push({
    ...stored,
    text,
    render: (id) => String(generator.render(id)),
    limit: digits < 19 ? 10n ** BigInt(digits) - 1n : undefined,
  });
}
