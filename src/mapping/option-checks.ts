import { inspect } from 'node:util';
import { getMetadataStorage, validateSync } from 'class-validator';
import { messageOf } from '../common/errors.js';
import type { GaplessNumberOptions } from '../generators/gapless-rules.js';
import { NumberFormat } from '../generators/number-format.js';
import type { GeneratorDefinition } from './definitions.js';
import { DEFINITION_RULES } from './option-rules.js';

export interface OptionFault {
  readonly option?: string;
  readonly causeAndFix: string;
}

export function faultsIn(Rules: new () => object, options: unknown): OptionFault[] {
  if (typeof options !== 'object' || options === null)
    return [{ causeAndFix: `the options are ${show(options)}. Pass an object.` }];
  const errors = validateSync(Object.assign(new Rules(), options), {
    whitelist: true,
    forbidNonWhitelisted: true,
  });
  return errors.map(({ property: option, value, constraints = {} }) => ({
    option,
    causeAndFix: constraints.whitelistValidation
      ? `there is no option "${option}". Use one of: ${optionsOf(Rules).join(', ')}.`
      : `${Object.values(constraints).join('; ')}, not ${show(value)}.`,
  }));
}

export function faultsInDefinition(definition: GeneratorDefinition): string[] {
  const strategy: unknown = (definition as Partial<GeneratorDefinition> | undefined)?.strategy;
  if (!Object.hasOwn(DEFINITION_RULES, String(strategy))) {
    return [
      `strategy must be one of ${Object.keys(DEFINITION_RULES).join(', ')}, not ${show(strategy)}.`,
    ];
  }
  const faults = faultsIn(DEFINITION_RULES[definition.strategy], definition);
  return faults.length > 0 ? faults.map((fault) => fault.causeAndFix) : faultsInFormat(definition);
}

function faultsInFormat(definition: GeneratorDefinition): string[] {
  const pattern = 'format' in definition ? definition.format : undefined;
  let format: NumberFormat;
  try {
    format = new NumberFormat(pattern ?? '{seq}');
  } catch (error) {
    return [`format "${pattern}" ${messageOf(error)}.`];
  }
  const gapless = definition.strategy === 'gapless' ? definition : undefined;
  if (format.has('scope') && !gapless?.scope)
    return [
      `format "${pattern}" has {scope}, but there is no scope. Remove it, or use @GaplessNumber with scope.`,
    ];
  const missing = gapless ? missingAfterReset(gapless, format) : [];
  if (missing.length === 0) return [];
  return [
    `with reset: '${gapless?.reset}', format "${format.pattern}" would repeat a number. Add ${missing.join(' and ')} to format.`,
  ];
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

function optionsOf(Rules: new () => object): string[] {
  const rules = getMetadataStorage().getTargetValidationMetadatas(Rules, '', true, false);
  return [...new Set(rules.map((rule) => rule.propertyName))];
}

/** Objects are not shown, since one passed by mistake may hold a password. */
function show(value: unknown): string {
  return inspect(value, { depth: -1, maxStringLength: 60 });
}
