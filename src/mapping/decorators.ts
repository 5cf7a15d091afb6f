import { Generated } from 'typeorm';
import type { GaplessNumberOptions } from '../generators/gapless-rules.js';
import type { IdGeneratorClass } from '../generators/id-generator.js';
import { declare } from './declarations.js';
import type {
  CurrentTimestampOptions,
  GeneratedValueOptions,
  GeneratorDefinition,
  GenericGeneratorOptions,
  NamedOptions,
  PrefixedIdOptions,
  SequenceGeneratorOptions,
  SnowflakeIdOptions,
  TableGeneratorOptions,
  TimestampOptions,
  UuidGeneratorOptions,
} from './definitions.js';

/** On a property it generates that column. With a `name`, it may also sit on the class. */
export type GeneratorDecorator = ClassDecorator & PropertyDecorator;

function decoratorFor(generator: GeneratorDefinition): GeneratorDecorator {
  return (target: object, property?: string | symbol) => declare(target, property, { generator });
}

/** Gives the column a value on insert, unless it has one. Bare, on a number: `<table>_seq`. */
export function GeneratedValue(options: GeneratedValueOptions = {}): PropertyDecorator {
  return (target, property) => {
    declare(target, property, { value: options });
    // TypeORM creates the column, so it has to know.
    if (options?.strategy === 'identity') Generated('increment')(target, property);
  };
}

/** Takes numbers from a database sequence, a block at a time. */
export function SequenceGenerator(options: SequenceGeneratorOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'sequence', ...options });
}

/** Takes numbers from a row in a table of counters, a block at a time. */
export function TableGenerator(options: TableGeneratorOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'table', ...options });
}

/** Makes UUIDs for uuid, text and `BINARY(16)` columns. */
export function UuidGenerator(options: UuidGeneratorOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'uuid', ...options });
}

/** Takes values from a class of your own that implements `IdGenerator`. */
export function GenericGenerator<Params>(
  options: GenericGeneratorOptions<Params> & { use: IdGeneratorClass<Params> },
): GeneratorDecorator {
  return decoratorFor({ strategy: 'custom', ...options });
}

/** Makes a decorator for a generator class. Its argument is typed as that class's params. */
export function createGeneratorDecorator<Params = void>(
  use: IdGeneratorClass<Params>,
): (params: Params) => PropertyDecorator {
  return (params) => decoratorFor({ strategy: 'custom', use, params });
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

/** Makes ids such as `cus_k3v9…`: a prefix and a secure random part. */
export function PrefixedId<Entity = never>(options: PrefixedIdOptions<Entity>): GeneratorDecorator {
  return decoratorFor({ strategy: 'prefixed', ...options });
}

/** Makes TypeIDs such as `user_01h455vb4pex5vsknk084sn02q`, ascending within a process. */
export function TypeId(prefix: string, options: NamedOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'typeid', prefix, ...options });
}

/** Makes ULIDs, ascending within a process. */
export function Ulid(options: NamedOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'ulid', ...options });
}

/** Makes time-ordered 64-bit ids. Each process leases its worker number from the database. */
export function SnowflakeId(options: SnowflakeIdOptions = {}): GeneratorDecorator {
  return decoratorFor({ strategy: 'snowflake', ...options });
}

/** Numbers documents without holes. Writers of one scope queue up until each commits. */
export function GaplessNumber<Entity = never>(
  options: GaplessNumberOptions<Entity> = {},
): GeneratorDecorator {
  return decoratorFor({ strategy: 'gapless', ...options });
}
