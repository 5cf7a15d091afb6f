import { faultsInFormat, NumberFormat } from '../../generators/format/number-format.js';

type Options = {
  readonly scope?: unknown;
  readonly reset?: string;
  readonly fiscalYearStart?: number;
};

/** Why a format cannot number these series, and the fix. */
export function faultsInGaplessFormat(pattern: string, options: Options): string[] {
  const faults = faultsInFormat(pattern, !!options.scope);
  const missing = faults.length > 0 ? [] : missingAfterReset(options, new NumberFormat(pattern));
  return missing.length === 0
    ? faults
    : [
        `with reset: '${options.reset}', format "${pattern}" would repeat a number. Add ${missing.join(' and ')} to format.`,
      ];
}

/**
 * Warns if only digits separate `{scope}` and `{seq}`: scope "1", number 11 prints like
 * scope "11", number 1.
 */
export function ambiguityIn(pattern: string): string | undefined {
  const digits = '(\\d|\\{(yyyy|yy|MM|dd|fy|GGGG|ww)\\})*';
  const [scope, seq] = ['\\{scope\\}', '\\{seq(:\\d+)?\\}'];
  if (
    !new RegExp(`${scope}${digits}${seq}|${seq}${digits}${scope}`).test(
      pattern.replace(/\{\{/g, '_'),
    )
  )
    return undefined;
  return `format "${pattern}" can print one text for two scopes that end or begin in digits. Put a separator between {scope} and {seq}.`;
}

function missingAfterReset(
  { reset = 'never', fiscalYearStart = 1 }: Options,
  format: NumberFormat,
): string[] {
  if (reset === 'never') return [];
  if (reset === 'week') {
    // The first days of January can lie in the last week of the year before, so {yyyy} will not do.
    const showsDay = missingAfterReset({ reset: 'day', fiscalYearStart }, format).length === 0;
    return showsDay
      ? []
      : (['GGGG', 'ww'] as const).flatMap((field) => (format.has(field) ? [] : `{${field}}`));
  }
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
