import { isDeepStrictEqual } from 'node:util';
import { isTimeZone } from 'class-validator';
import { decoratorFor, type GeneratorDecorator } from '../../declarations/declarations.js';
import { A_NAME, isWhole, oneOf, rule, whole } from '../../declarations/option-rules.js';
import { SeriesTable } from '../../storage/tables/series-table.js';
import { faultsInFormat, NumberFormat, numbersFrom } from '../format/number-format.js';
import { type Kind, local } from '../kind.js';
import type { Resources } from '../resources.js';
import { type GaplessNumberOptions, GaplessRules } from './gapless-rules.js';
import { GaplessGenerator } from './gapless.generator.js';
import { StoredNumbers } from './stored-numbers.js';

/** Numbers documents without holes. Writers of one scope queue up until each commits. */
export function GaplessNumber<Entity = never>(
  options: GaplessNumberOptions<Entity> = {},
): GeneratorDecorator {
  return decoratorFor({ strategy: 'gapless', ...options });
}

const OF_ENTITY = rule('a function of the entity', (value) => typeof value === 'function');

export const gaplessKind: Kind<'gapless', GaplessNumberOptions> = {
  strategy: 'gapless',
  options: {
    format: A_NAME,
    initialValue: rule(
      'a whole number, 0 or more, or a function',
      (value) => isWhole(value, 0) || typeof value === 'function',
    ),
    scope: OF_ENTITY,
    date: OF_ENTITY,
    reset: oneOf('never', 'year', 'month', 'day'),
    fiscalYearStart: whole(1, 12),
    timeZone: rule('a valid IANA time-zone', isTimeZone),
  },
  faults(options) {
    const { format = '{seq}', scope, reset } = options;
    const faults = faultsInFormat(format, !!scope);
    const missing = faults.length > 0 ? [] : missingAfterReset(options, new NumberFormat(format));
    return missing.length === 0
      ? faults
      : [
          `with reset: '${reset}', format "${format}" would repeat a number. Add ${missing.join(' and ')} to format.`,
        ];
  },
  makes: ({ initialValue, format }) =>
    numbersFrom(typeof initialValue === 'number' ? BigInt(initialValue) : 1n, format),
  needsDatabase: () => true,
  create(options, resources, { label, entity, owner, column, codec }) {
    const name = options.name ?? `${entity?.tableName}.${column?.databaseName}`;
    const namesakes = resources.series.filter(({ rules }) => rules.name === name);
    let plan = namesakes.find(({ rules }) => rules.options === options);
    if (!plan)
      resources.series.push(
        (plan = {
          rules: new GaplessRules(name, options),
          table: resources.shared(seriesTable),
          columns: [],
        }),
      );
    if (owner && column && codec) {
      const served = new StoredNumbers(
        label,
        owner,
        column,
        codec.type.kind === 'text',
        plan.rules,
        resources,
      );
      const stranger = namesakes
        .flatMap(({ rules, columns }) => (rules.options.name && options.name ? [] : columns))
        .find(({ stored }) => !isDeepStrictEqual(stored, served.stored));
      if (stranger)
        resources.problems.add(
          label,
          `it would share the count "${name}" with ${stranger.label}, which leaves gaps in both. Give one of them a name of its own; it carries on after its stored numbers.`,
        );
      plan.columns.push(served);
    }
    return { name, isPerSchema: true, generator: new GaplessGenerator(plan) };
  },
  predictable(options, count, name) {
    const rules = new GaplessRules(name, {
      ...options,
      date: options.date ?? (() => '2000-01-01'),
    });
    return local(({ entity }) => {
      const placement = rules.place(entity);
      const key = JSON.stringify(rules.partsOf(placement));
      return rules.render(count(rules.firstNumber(placement), key), placement);
    });
  },
};

function seriesTable(resources: Resources): SeriesTable {
  const table = new SeriesTable(resources.connect(), (name) => resources.ownTable(name));
  resources.tables.push({ kind: 'gapless', table, forget: () => table.forget() });
  return table;
}

function missingAfterReset(
  { reset = 'never', fiscalYearStart = 1 }: GaplessNumberOptions,
  format: NumberFormat,
): string[] {
  if (reset === 'never') return [];
  const needsMonth = reset !== 'year';
  // One calendar year spans two fiscal years, unless the month tells them apart.
  const calendarYearServes = fiscalYearStart === 1 || needsMonth || format.has('MM');
  const hasYear =
    format.has('fy') || (calendarYearServes && (format.has('yyyy') || format.has('yy')));
  return [
    ...(hasYear ? [] : [calendarYearServes ? '{yyyy}' : '{fy}']),
    ...(needsMonth && !format.has('MM') ? ['{MM}'] : []),
    ...(reset === 'day' && !format.has('dd') ? ['{dd}'] : []),
  ];
}
