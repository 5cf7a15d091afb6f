import type { EntityManager, EntityMetadata } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import type { CalendarDay } from '../../generators/format/calendar.js';
import type { NumberFormat } from '../../generators/format/number-format.js';
import type { NumberRequest } from './batch.js';
import type { GaplessRules, GaplessSeries } from './gapless-rules.js';
import { attempt, withRelations } from './row-views.js';
import type { SeriesPlan } from './series-plan.js';

/** Works out what the rows of one batch ask of their counts, and asks a `format` function once for each series. */
export class Requests {
  private readonly formats = new Map<GaplessRules, Map<string, NumberFormat>>();

  constructor(private readonly manager: EntityManager) {}

  /** For a row that is to get a number. */
  async next(
    plan: SeriesPlan,
    entity: object,
    metadata: EntityMetadata | undefined,
    condition?: string,
  ): Promise<NumberRequest> {
    const placement = await withRelations(() => plan.rules.place(entity, metadata));
    const format = plan.rules.format ?? (await this.formatOf(plan.rules, placement));
    return { plan, entity, placement, format, condition };
  }

  /** For a row that supplies the number `text`. Returns undefined if no series of its scope could print it. */
  async supplied(
    plan: SeriesPlan,
    entity: object,
    metadata: EntityMetadata,
    text: string,
    condition?: string,
  ): Promise<NumberRequest | undefined> {
    const { rules } = plan;
    // An imported row may lack the scope or the date that a new number would need, so errors are ignored.
    const scope = await attempt(() => rules.scopeOf(entity, metadata));
    if (rules.options.scope && scope === undefined) return undefined;
    const formatOn = async (day: CalendarDay): Promise<NumberFormat> =>
      rules.format ?? this.formatOf(rules, { scope, period: rules.periodOf(day) });
    const dated = rules.format ? undefined : await attempt(() => rules.dayOf(entity, metadata));
    // The period comes from the text itself, whatever the row's date is.
    for (const day of [dated ?? [], rules.calendar.today()].flat()) {
      const read = (await formatOn(day)).read(text.trimEnd(), scope);
      if (!read) continue;
      const shown = rules.dayIn(read.fields);
      const format = await formatOn(shown);
      if (!rules.format && !format.read(text.trimEnd(), scope)) continue;
      const placement = { scope, day: shown, period: rules.periodOf(shown) };
      return { plan, entity, placement, format, condition, supplied: read.number };
    }
    return undefined;
  }

  private async formatOf(rules: GaplessRules, series: GaplessSeries): Promise<NumberFormat> {
    const known = getOrCreate(this.formats, rules, () => new Map<string, NumberFormat>());
    const key = rules.keyOf(series);
    if (!known.has(key)) known.set(key, await rules.formatOf(series, this.manager));
    return known.get(key)!;
  }
}
