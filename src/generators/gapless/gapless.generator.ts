import { compareText, groupBy } from '../../common/collections.js';
import type { SeriesTable } from '../../storage/tables/series-table.js';
import type { GenerationContext, IdGenerator } from '../id-generator.js';
import type { GaplessRules } from './gapless-rules.js';

/** Numbers without holes: the counter moves in the caller's transaction. */
export class GaplessGenerator implements IdGenerator<bigint | string, unknown> {
  readonly transactional = true;

  constructor(
    private readonly rules: GaplessRules,
    private readonly table: SeriesTable,
  ) {}

  async generate(context: GenerationContext<unknown>): Promise<bigint | string> {
    const [number] = await this.generateMany([context]);
    return number!;
  }

  async generateMany(
    contexts: readonly GenerationContext<unknown>[],
  ): Promise<(bigint | string)[]> {
    const { rules } = this;
    const runner = contexts[0]!.manager.queryRunner!;
    const documents = contexts.map(({ entity }, index) => {
      const placement = rules.place(entity);
      return {
        index,
        placement,
        parts: [rules.name, placement.scope ?? null, placement.period ?? null],
      };
    });
    // Batches that lock their series in one order cannot deadlock each other.
    const bySeries = [...groupBy(documents, ({ parts }) => JSON.stringify(parts))].sort(
      ([left], [right]) => compareText(left, right),
    );

    const numbers = new Array<bigint | string>(contexts.length);
    for (const [, members] of bySeries) {
      const { parts, placement: series } = members[0]!;
      const last = await this.table.take(runner, parts, rules.firstNumber(series), members.length);
      let number = last - BigInt(members.length);
      for (const { index, placement } of members)
        numbers[index] = rules.render(++number, placement);
    }
    return numbers;
  }
}
