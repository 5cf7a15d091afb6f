import type { EntityManager } from 'typeorm';
import {
  decoratorFor,
  type GeneratorDecorator,
  type NamedOptions,
} from '../declarations/declarations.js';
import { oneOf, rule } from '../declarations/option-rules.js';
import { databaseTime } from '../storage/sql/probes.js';
import type { GenerationEvent, IdGenerator } from './id-generator.js';
import type { Kind } from './kind.js';

/** Options of `@CreationTimestamp` and `@UpdateTimestamp`. */
export interface TimestampOptions extends NamedOptions {
  /** Whose clock is read. Default: `'app'`; `'database'` for `@CurrentTimestamp`. */
  source?: 'app' | 'database';
}

/** Options of `@CurrentTimestamp`. */
export interface CurrentTimestampOptions extends TimestampOptions {
  /** Default: `['insert', 'update']`. */
  on?: GenerationEvent | readonly GenerationEvent[];
}

/** Sets the time on insert. */
export function CreationTimestamp(options: TimestampOptions = {}): GeneratorDecorator {
  return CurrentTimestamp({ ...options, source: options.source ?? 'app', on: 'insert' });
}

/** Sets the time on insert and on every update. */
export function UpdateTimestamp(options: TimestampOptions = {}): GeneratorDecorator {
  return CurrentTimestamp({ ...options, source: options.source ?? 'app' });
}

/** Sets the time on the events in `on`, by default from the database's clock. */
export function CurrentTimestamp(options: CurrentTimestampOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'timestamp', ...options });
}

export const timestampKind: Kind<'timestamp', CurrentTimestampOptions> = {
  strategy: 'timestamp',
  options: {
    source: oneOf('app', 'database'),
    on: rule("'insert', 'update' or a list of them", (value) => {
      const events = [value].flat();
      return events.length > 0 && events.every((event) => event === 'insert' || event === 'update');
    }),
  },
  makes: () => ({ kind: 'time' }),
  needsDatabase: ({ source }) => source !== 'app',
  create: (options, { dialect }) => ({
    followsEveryUpdate: true,
    generator: timestamps(options, (manager) =>
      options.source === 'app' ? new Date() : databaseTime(manager, dialect!.syntax),
    ),
  }),
  predictable: (options) => timestamps(options, () => new Date(Date.UTC(2000, 0, 1))),
};

function timestamps(
  { on = ['insert', 'update'] }: CurrentTimestampOptions,
  clock: (manager: EntityManager) => Date | Promise<Date>,
): IdGenerator<Date, unknown> {
  return {
    events: [on].flat(),
    generate: ({ manager }) => clock(manager),
    // All rows of one batch get the same moment.
    async generateMany(contexts): Promise<Date[]> {
      const now = await clock(contexts[0]!.manager);
      return contexts.map(() => new Date(now));
    },
  };
}
