import type { QueryRunner } from 'typeorm';
import type { NumberFormat } from '../../generators/format/number-format.js';
import type { GaplessSeries } from './gapless-rules.js';
import type { Formats } from './search.js';
import type { SeriesPlan } from './series-plan.js';

/** The format of each series that has a count or rows, for reading all of a generator's numbers. */
export async function formatsOf(
  runner: QueryRunner,
  plan: SeriesPlan,
  newest?: number,
): Promise<Formats> {
  const { rules, table, columns, resources } = plan;
  if (rules.format) return { all: [rules.format], of: () => rules.format };
  const known = new Map<string, NumberFormat>();
  const formats: Formats = {
    get all() {
      return [...new Set(known.values())];
    },
    of: (series) => known.get(rules.keyOf(series)),
  };
  const ask = (wanted: readonly GaplessSeries[]): Promise<void> =>
    resources.withManager(async (manager) => {
      for (const series of wanted)
        if (!formats.of(series))
          known.set(rules.keyOf(series), await rules.formatOf(series, manager));
    });

  const counted = (await table.exists(runner))
    ? [...(await table.counts(runner, rules.name)).keys()].map(seriesOfKey)
    : [];
  await ask(counted.filter((series) => rules.couldGive(series)));
  // An imported series has no count. It is found with its scope's format for the current period, which
  // works unless the format has changed in more than its padding.
  const period = rules.periodOf(rules.calendar.today());
  for (const column of columns) {
    const scopes = rules.options.scope
      ? (await column.scopes(runner, newest)).filter((scope) => scope !== undefined)
      : [undefined];
    await ask(scopes.map((scope) => ({ scope, period })));
    await ask(await column.highest(runner, formats, newest));
  }
  return formats;
}

export function seriesOfKey(key: string): GaplessSeries {
  const [, scope, period] = JSON.parse(key) as (string | null)[];
  return { scope: scope ?? undefined, period: period ?? undefined };
}
