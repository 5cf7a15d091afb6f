import { compareText } from '../common/text.js';
import type { SeriesPlan } from '../features/numbering/series-plan.js';
import { SCHEMA_TIMEOUT_MS } from '../storage/database.js';

/** Where one gapless generator stands. */
export interface NumberSummary {
  readonly name: string;
  readonly columns: string[];
  readonly seriesCount: number;
  /** The series with the highest number in the latest period. */
  readonly latest?: string;
  readonly lastNumber?: string;
}

export async function summarize({
  rules,
  table,
  columns,
  resources,
}: SeriesPlan): Promise<NumberSummary> {
  const counts = await resources
    .connect()
    .session.run(
      `read the series of ${rules.name}`,
      async (runner) =>
        (await table.exists(runner)) ? [...(await table.counts(runner, rules.name))] : [],
      SCHEMA_TIMEOUT_MS,
    );
  const latest = counts
    .map(([key, last]) => {
      const [, scope, period] = JSON.parse(key) as (string | null)[];
      return { scope: scope ?? undefined, period: period ?? undefined, last };
    })
    .sort(
      (left, right) =>
        compareText(left.period ?? '', right.period ?? '') || Number(left.last - right.last),
    )
    .at(-1);
  return {
    name: rules.name,
    columns: columns.map(({ label }) => label),
    seriesCount: counts.length,
    latest: latest && rules.labelOf(latest),
    lastNumber: latest?.last.toString(),
  };
}
