import { IdGenError } from '../../common/errors.js';
import { withTimeLimit } from '../../common/time-limit.js';
import type { GenerationContext, IdGenerator } from '../../generators/id-generator.js';
import type { Settable } from '../../generators/kind.js';
import { withRunner } from '../../storage/sql/statements.js';
import type { NumberRequest } from './batch.js';
import { exclusivelyOn, peekNumber, setNextNumber, takeNumbers } from './counts.js';
import { Requests } from './requests.js';
import { RowViews, withRelations } from './row-views.js';
import { type SeriesPlan, storedNumbersOf } from './series-plan.js';
import { SERIES_TABLE } from './series-table.js';
import type { StoredNumbers } from './stored-numbers.js';
import { needsView } from './view-objects.js';

/** Numbers without holes, for `next`, `peek` and `setNext`. Writes take theirs through `Numbering`. */
export class GaplessGenerator implements IdGenerator<bigint | string, unknown>, Settable {
  readonly transactional = true;

  constructor(readonly plan: SeriesPlan) {}

  async generate(context: GenerationContext<unknown>): Promise<bigint | string> {
    return (await this.generateMany([context]))[0]!;
  }

  /** All contexts come from one call and are alike, so only the first is used. */
  async generateMany(
    contexts: readonly GenerationContext<unknown>[],
  ): Promise<(bigint | string)[]> {
    const runner = contexts[0]!.manager.queryRunner!;
    const request = await this.requestOf(contexts[0]!);
    const numbers = await exclusivelyOn(runner, () =>
      takeNumbers(
        runner,
        contexts.map(() => ({ ...request })),
      ),
    );
    return [...numbers.values()].map((number) =>
      this.plan.rules.render(request.format, number, request.placement),
    );
  }

  async peek(context: GenerationContext<unknown>): Promise<bigint | string> {
    const { session, timeoutMs } = this.plan.resources.connect();
    const own = context.manager.queryRunner;
    const placing = this.requestOf(context);
    // A `format` function and related rows are read through the application's pool.
    const request = await (own
      ? placing
      : withTimeLimit(
          placing,
          timeoutMs,
          () =>
            new IdGenError(
              'TIMEOUT',
              `Could not peek at ${this.plan.rules.name} within ${timeoutMs} ms: its format or scope waits, perhaps for a free connection. Inside a transaction, pass its manager.`,
            ),
        ));
    const purpose = `peek at series ${this.plan.rules.labelOf(request.placement)}`;
    // Without the caller's runner, use our own pool, since callers may hold all of the application's.
    // With it, limit the wait: under SERIALIZABLE, some servers block even a read.
    const number = await (own
      ? session.limit(purpose, own, SERIES_TABLE, () => peekNumber(own, request))
      : session.run(purpose, (runner) => peekNumber(runner, request)));
    return this.plan.rules.render(request.format, number, request.placement);
  }

  async setNext(context: GenerationContext<unknown>, number: bigint): Promise<void> {
    const runner = context.manager.queryRunner!;
    const request = await this.requestOf(context);
    await exclusivelyOn(runner, () => setNextNumber(runner, request, number));
  }

  private async requestOf(context: GenerationContext<unknown>): Promise<NumberRequest> {
    const numbers = storedNumbersOf(this.plan, context.column);
    const entity = numbers && context.column ? await this.viewOf(context, numbers) : context.entity;
    return new Requests(context.manager).next(this.plan, entity, numbers?.metadata);
  }

  /** The object as a write would see it: with column defaults, and with related rows loaded from their keys. */
  private async viewOf(
    { entity, manager }: GenerationContext<unknown>,
    { metadata, scope }: StoredNumbers,
  ): Promise<object> {
    const { rules, resources } = this.plan;
    if (Object.keys(entity).length === 0 || !needsView({ metadata, entity }, rules, scope))
      return entity;
    return withRunner(manager, async (runner) => {
      const views = new RowViews(resources.dialect!.syntax, runner, (table) =>
        scope.locate(runner, table),
      );
      const view = views.inserted({ metadata, entity });
      await withRelations(() => rules.place(view, metadata));
      return view;
    });
  }
}
