import type { Counter } from '../../allocation/counter.js';
import type { Id } from '../../allocation/id-cache.js';
import { Calendar } from '../format/calendar.js';
import type { NumberFormat } from '../format/number-format.js';
import type { GenerationContext, IdGenerator } from '../id-generator.js';

/** SEQUENCE and TABLE: numbers from a counter's pool. */
export class CounterGenerator implements IdGenerator<Id | string, unknown> {
  private readonly calendar?: Calendar;

  constructor(
    protected readonly counter: Counter,
    private readonly format?: NumberFormat,
  ) {
    this.calendar = format && new Calendar();
  }

  tryGenerate(): Id | string | undefined {
    const id = this.counter.pool.tryTake();
    return id === undefined ? undefined : this.render(id);
  }

  async generate(context: GenerationContext<unknown>): Promise<Id | string> {
    return (await this.generateMany([context]))[0]!;
  }

  async generateMany(contexts: readonly GenerationContext<unknown>[]): Promise<(Id | string)[]> {
    const ids = await this.counter.take(contexts.length, contexts[0]!.manager.queryRunner);
    return this.format ? ids.map((id) => this.render(id)) : ids;
  }

  render(id: Id): Id | string {
    return this.format ? this.format.render(id, { day: this.calendar!.today() }) : id;
  }
}
