import type { SnowflakeClock, Tick } from '../allocation/snowflake-clock.js';
import { IdGenError } from '../common/errors.js';
import type { IdGenerator } from './id-generator.js';

export const DEFAULT_EPOCH = Date.UTC(2020, 0, 1);
const SPAN_MS = 2 ** 41;

/** 41 bits of milliseconds since the epoch, 10 of worker number, 12 of sequence. */
export class SnowflakeGenerator implements IdGenerator<string> {
  constructor(
    private readonly clock: SnowflakeClock,
    private readonly epoch: number,
  ) {}

  tryGenerate(): string | undefined {
    const tick = this.clock.tryTick();
    return tick && this.pack(tick);
  }

  async generate(): Promise<string> {
    return this.pack(await this.clock.tick());
  }

  async generateMany(contexts: readonly unknown[]): Promise<string[]> {
    const ids: string[] = [];
    while (ids.length < contexts.length) ids.push(this.tryGenerate() ?? (await this.generate()));
    return ids;
  }

  private pack({ millis, worker, sequence }: Tick): string {
    const elapsed = millis - this.epoch;
    if (elapsed < 0)
      throw new IdGenError(
        'CLOCK_MOVED_BACK',
        "This machine's clock is before the Snowflake epoch. Correct the clock.",
      );
    if (elapsed >= SPAN_MS)
      throw new IdGenError(
        'COUNTER_EXHAUSTED',
        'The 69 years after the Snowflake epoch are over. Check the clock, or move the column to another generator.',
      );
    return String((BigInt(elapsed) << 22n) | BigInt((worker << 12) | sequence));
  }
}
