import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import { decoratorFor, type GeneratorDecorator } from '../../declarations/declarations.js';
import { A_NAME, isWhole, oneOf, rule, whole } from '../../declarations/option-rules.js';
import { isTimeZone } from '../../generators/format/calendar.js';
import { numbersFrom } from '../../generators/format/number-format.js';
import type { GenerationContext } from '../../generators/id-generator.js';
import type { Finding, Kind, Settable } from '../../generators/kind.js';
import type { Resources } from '../../generators/resources.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { ColumnFacts } from '../../storage/sql/column-facts.js';
import { alreadyGiven } from './counts.js';
import { SeriesCounts, seriesIn } from './drift.js';
import { ambiguityIn, faultsInGaplessFormat } from './format-faults.js';
import { type GaplessNumberOptions, GaplessRules } from './gapless-rules.js';
import { GaplessGenerator } from './gapless.generator.js';
import { columnsNamed } from './named-properties.js';
import { SeriesTable } from './series-table.js';
import { StoredNumbers } from './stored-numbers.js';
import { Condition, isPlainObject } from './when.js';

/** Numbers documents without holes. Writers of one scope queue up until each commits. */
export function GaplessNumber<Entity = never>(
  options: GaplessNumberOptions<Entity> = {},
): GeneratorDecorator {
  return decoratorFor({ strategy: 'gapless', ...options });
}

const isNameOrFunction = (value: unknown): boolean =>
  typeof value === 'function' || A_NAME.test(value);

export const gaplessKind: Kind<'gapless', GaplessNumberOptions> = {
  strategy: 'gapless',
  options: {
    format: rule(`${A_NAME.must}, or a function`, isNameOrFunction),
    initialValue: rule(
      'a whole number, 0 or more, or a function',
      (value) => isWhole(value, 0) || typeof value === 'function',
    ),
    scope: rule('a function of the entity, the name of a property, or a list of names', (value) =>
      Array.isArray(value)
        ? value.length > 0 && value.every((name) => A_NAME.test(name))
        : isNameOrFunction(value),
    ),
    date: rule('a function of the entity, or the name of a property', isNameOrFunction),
    when: rule(
      'a condition as find takes it, a list of them, or a function of the entity',
      (value) => typeof value === 'function' || [value].flat().every(isPlainObject),
    ),
    immutable: oneOf(true, false),
    reset: oneOf('never', 'year', 'month', 'week', 'day'),
    fiscalYearStart: whole(1, 12),
    timeZone: rule('a valid IANA time-zone', isTimeZone),
  },
  faults: (options) => [
    ...(typeof options.format === 'function'
      ? []
      : faultsInGaplessFormat(options.format ?? '{seq}', options)),
    ...(typeof options.when === 'object' ? new Condition(options.when).faults : []),
  ],
  makes: ({ initialValue, format }) =>
    numbersFrom(
      typeof initialValue === 'number' ? BigInt(initialValue) : 1n,
      typeof format === 'function' ? '{seq}' : format,
    ),
  needsDatabase: () => true,
  storesUnderName: true,
  create(options, resources, { label, entity, owner, column, codec }) {
    const name = options.name ?? `${entity?.tableName}.${column?.databaseName}`;
    const all = seriesIn(resources.ownCounts);
    const namesakes = all.filter(({ rules }) => rules.name === name);
    let plan = namesakes.find(({ rules }) => rules.options === options);
    const warn = (pattern: string): void => {
      const ambiguity = resources.schema === undefined && ambiguityIn(pattern);
      if (ambiguity) resources.logger.warn(`${label}: ${ambiguity}`);
    };
    if (!plan) {
      plan = new SeriesCounts(
        new GaplessRules(name, options, warn),
        resources.shared(seriesTable),
        resources,
      );
      resources.ownCounts.push(plan);
      if (typeof options.format === 'string') warn(options.format);
    }
    if (owner && column)
      for (const fault of faultsOnEntity(options, owner, column))
        resources.problems.add(label, fault);
    if (owner && column && codec) {
      const served = new StoredNumbers(label, owner, column, codec.type, plan.rules, resources);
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
    const { clear } = plan;
    return {
      name,
      isPerSchema: true,
      readsEntity: [options.scope, options.date, options.when].some(
        (option) => option !== undefined,
      ),
      generator: new GaplessGenerator(plan),
      isLate: true,
      checkColumn: options.when && refuseRequiredColumn,
      onDuplicate: () => clear.clear(),
    };
  },
  predictable(options, count, name) {
    const rules = new GaplessRules(name, {
      ...options,
      date: options.date ?? (() => '2000-01-01'),
    });
    const next = async (
      { entity, manager }: GenerationContext<unknown>,
      takes: boolean,
    ): Promise<unknown> => {
      const placement = rules.place(entity);
      const series = [rules.firstNumber(placement), rules.keyOf(placement)] as const;
      const number = takes ? count(...series) : count.of(...series).next;
      return rules.render(await rules.formatOf(placement, manager), number, placement);
    };
    const settable: Settable = {
      peek: (context) => next(context, false),
      setNext({ entity }, number) {
        const placement = rules.place(entity);
        const state = count.of(rules.firstNumber(placement), rules.keyOf(placement));
        if (state.hasGiven && number < state.next) throw alreadyGiven(rules, placement, state.next);
        return Promise.resolve(void (state.next = number));
      },
    };
    return {
      ...settable,
      generate: (context) => next(context, true),
      skips: (entity) => !rules.isDue(entity),
    };
  },
};

function refuseRequiredColumn(
  { isNullable }: ColumnMetadata,
  { isRequired }: ColumnFacts,
): Finding | undefined {
  if (!isRequired || !isNullable) return undefined;
  return {
    causeAndFix:
      'a draft has no number, but its column is NOT NULL in the database. Make it nullable in a migration.',
    isFatal: true,
  };
}

function faultsOnEntity(
  { scope, date, when }: GaplessNumberOptions,
  owner: EntityMetadata,
  column: ColumnMetadata,
): string[] {
  const faults =
    when && (!column.isNullable || !column.isUpdate)
      ? [
          'a draft has no number until it is posted, so its column must take null and updates. Set nullable: true, and remove update: false.',
        ]
      : [];
  if (typeof when === 'object') faults.push(...new Condition(when).faultsOn(owner, column));
  for (const [option, given] of Object.entries({ scope, date })) {
    for (const name of typeof given === 'function' ? [] : [given ?? []].flat()) {
      const [found] = columnsNamed(owner, name);
      if (!found)
        faults.push(
          `${option} names "${name}", which is no column or many-to-one relation of ${owner.name}. Use one of: ${owner.columns.map(({ propertyPath }) => propertyPath).join(', ')}.`,
        );
      else if (
        option === 'date' &&
        !found.transformer &&
        !/date|time|char|text/i.test(owner.connection.driver.normalizeType({ type: found.type }))
      )
        faults.push(`date names "${name}", which holds no date. Name a date or timestamp column.`);
      else if (
        found === column ||
        found.isArray ||
        /json|simple-array/.test(String(found.type)) ||
        found.asExpression
      )
        faults.push(
          `${option} names "${name}", which has no single value before the row is written. Name another column, or use a function.`,
        );
    }
  }
  return faults;
}

function seriesTable(resources: Resources): SeriesTable {
  const table = new SeriesTable(resources.connect(), (name) => resources.ownTable(name));
  resources.tables.push({
    kind: 'gapless',
    isTransactional: true,
    table,
    forget: () => table.forget(),
  });
  return table;
}
