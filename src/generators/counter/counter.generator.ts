import type { BlockPool } from '../../allocation/block-pool.js';
import type { Id } from '../../allocation/stock.js';
import { Calendar } from '../format/calendar.js';
import type { NumberFormat } from '../format/number-format.js';
import type { IdGenerator } from '../id-generator.js';

/** SEQUENCE and TABLE: numbers from a counter's pool. */
export class CounterGenerator implements IdGenerator<Id | string, unknown> {
  private readonly calendar?: Calendar;

  constructor(
    private readonly pool: BlockPool,
    private readonly format?: NumberFormat,
  ) {
    this.calendar = format && new Calendar();
  }

  tryGenerate(): Id | string | undefined {
    const id = this.pool.tryTake();
    return id === undefined ? undefined : this.render(id);
  }

  async generate(): Promise<Id | string> {
    const [id] = await this.pool.take(1);
    return this.render(id!);
  }

  async generateMany(contexts: readonly unknown[]): Promise<(Id | string)[]> {
    const ids = await this.pool.take(contexts.length);
    return this.format ? ids.map((id) => this.render(id)) : ids;
  }

  render(id: Id): Id | string {
    return this.format ? this.format.render(id, { day: this.calendar!.today() }) : id;
  }
}
