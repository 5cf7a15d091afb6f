import { SnowflakeClock, type Tick } from '../allocation/snowflake-clock.js';
import { WorkerLease } from '../allocation/worker-lease.js';
import { IdGenError } from '../common/errors.js';
import { INT64_MAX } from '../common/integers.js';
import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { isWhole, rule } from '../declarations/option-rules.js';
import { WorkerTable } from '../storage/tables/worker-table.js';
import type { IdGenerator } from './id-generator.js';
import { type Kind, local } from './kind.js';
import type { Resources } from './resources.js';

const DEFAULT_EPOCH = Date.UTC(2020, 0, 1);
const SPAN_MS = 2 ** 41;

/** Options of `@SnowflakeId`. */
export interface SnowflakeIdOptions extends NamedOptions {
  /** Ids last 69 years from it. Never change it for a column in use. Default: 2020-01-01 UTC. */
  epoch?: Date | number;
}

/** Makes time-ordered 64-bit ids. Each process leases its worker number from the database. */
export function SnowflakeId(options: SnowflakeIdOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'snowflake', ...options });
}

export const snowflakeKind: Kind<'snowflake', SnowflakeIdOptions> = {
  strategy: 'snowflake',
  options: {
    epoch: rule(
      'a Date, or milliseconds, between 1970 and now',
      (value) => typeof value !== 'string' && isWhole(Number(value), 0, Date.now()),
    ),
  },
  makes: () => ({ kind: 'number', reaches: INT64_MAX }),
  needsDatabase: () => true,
  create: ({ epoch = DEFAULT_EPOCH }, resources) => ({
    generator: new SnowflakeGenerator(resources.shared(leasedClock), Number(epoch)),
  }),
  predictable: (_, count) => local(() => String(count())),
};

function leasedClock(resources: Resources): SnowflakeClock {
  const database = resources.connect();
  const table = new WorkerTable(database, (name) => resources.ownTable(name));
  const lease = new WorkerLease(table, database.session, resources.settings.workerLeaseMs);
  const clock = new SnowflakeClock(lease);
  resources.tables.push({
    kind: 'snowflake',
    table,
    forget: () => (lease.current = undefined),
    close: () => clock.close(),
  });
  return clock;
}

/** 41 bits of milliseconds since the epoch, 10 of worker number, 12 of sequence. */
class SnowflakeGenerator implements IdGenerator<string, unknown> {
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
