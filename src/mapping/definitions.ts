import type { OptimizerName } from '../allocation/optimizer.js';
import type { GaplessNumberOptions } from '../generators/gapless-rules.js';
import type { GenerationEvent, IdGeneratorClass } from '../generators/id-generator.js';

/** JPA's strategies. The plain strings work too. */
export const GenerationType = {
  /** UUID for uuid, binary and text columns; for numbers, what the preset's AUTO does. */
  AUTO: 'auto',
  /** The database makes the id during the insert. */
  IDENTITY: 'identity',
  /** A database sequence, or a one-row table where there are none. */
  SEQUENCE: 'sequence',
  /** A row in a table of counters. */
  TABLE: 'table',
  /** A random UUID. */
  UUID: 'uuid',
} as const;

/** One of JPA's strategies. */
export type GenerationType = (typeof GenerationType)[keyof typeof GenerationType];

export const PRESET_NAMES = [
  'hibernate-6',
  'hibernate-5',
  'hibernate-legacy',
  'quarkus',
  'eclipselink',
] as const;

/** The Java library whose default names, sizes and block arithmetic are used. */
export type Preset = (typeof PRESET_NAMES)[number];

/** Options of `@GeneratedValue`. */
export interface GeneratedValueOptions {
  /** Default: that of the generator, else `AUTO`. */
  strategy?: GenerationType;
  /** The name of a generator, declared by a decorator or in the module's `generators`. */
  generator?: string;
}

/** What every generator can have. */
export interface NamedOptions {
  /** Lets every entity of the data source, and `IdGeneratorService`, use it by name. */
  name?: string;
}

/** What sequence and table generators share. */
export interface CounterOptions extends NamedOptions {
  /** Default: the data source's `schema`. */
  schema?: string;
  /** Where a new counter starts. Default: 1 for a sequence; 0, which gives id 1, for a table. */
  initialValue?: number | bigint;
  /** The ids reserved by one round trip. More is faster, and leaves wider gaps. Default: 50. */
  allocationSize?: number;
  /** Every writer must use the same one. Default: the preset's, `'pooled'` for Hibernate. */
  optimizer?: OptimizerName;
  /** For text columns, such as `TCK-{seq}`. Default: the bare number. */
  format?: string;
  /** Default: the module's `compatibleWith`. */
  compatibleWith?: Preset;
}

/** Options of `@SequenceGenerator`. */
export interface SequenceGeneratorOptions extends CounterOptions {
  /** May be `schema.name`. Double quotes fix its case. Default: `name`, else `<table>_seq`. */
  sequenceName?: string;
}

/** Options of `@TableGenerator`. The defaults shown are those of Hibernate 6. */
export interface TableGeneratorOptions extends CounterOptions {
  /** Default: `name`, else `hibernate_sequences`. */
  table?: string;
  /** Default: `sequence_name`. */
  pkColumnName?: string;
  /** Default: `next_val`. */
  valueColumnName?: string;
  /** The key of this generator's row. Default: the entity's table name. */
  pkColumnValue?: string;
  /** Hibernate's `hibernate.id.generator.stored_last_used`. Default: `true`. */
  storedLastUsed?: boolean;
}

/** Options of `@UuidGenerator`. */
export interface UuidGeneratorOptions extends NamedOptions {
  /** 4 is random. 7 ascends with time, which indexes prefer. Default: 4. */
  version?: 4 | 7;
}

/** Options of `@GenericGenerator`. */
export interface GenericGeneratorOptions<Params = unknown> extends NamedOptions {
  /** The class that makes the values. */
  use: IdGeneratorClass;
  /** Reaches the generator as `context.params`. */
  params?: Params;
}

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

/** Options of `@PrefixedId`. */
export interface PrefixedIdOptions<Entity = never> extends NamedOptions {
  /** Goes before the random part as it is, so include the separator: `'cus_'`. */
  prefix: string | ((entity: Entity) => string);
  /** The number of random digits and lower-case letters, 4 to 128. Default: 24. */
  length?: number;
}

/** Options of a TypeID generator. */
export interface TypeIdOptions extends NamedOptions {
  /** Up to 63 lower-case letters and inner underscores. */
  prefix: string;
}

/** Options of `@SnowflakeId`. */
export interface SnowflakeIdOptions extends NamedOptions {
  /** Ids last 69 years from it. Never change it for a column in use. Default: 2020-01-01 UTC. */
  epoch?: Date | number;
}

/** A generator as plain data: its decorator's options, plus `strategy`. */
export type GeneratorDefinition =
  | ({ strategy: 'auto' } & NamedOptions)
  | ({ strategy: 'identity' } & NamedOptions)
  | ({ strategy: 'sequence' } & SequenceGeneratorOptions)
  | ({ strategy: 'table' } & TableGeneratorOptions)
  | ({ strategy: 'uuid' } & UuidGeneratorOptions)
  | ({ strategy: 'custom' } & GenericGeneratorOptions)
  | ({ strategy: 'timestamp' } & CurrentTimestampOptions)
  | ({ strategy: 'prefixed' } & PrefixedIdOptions)
  | ({ strategy: 'typeid' } & TypeIdOptions)
  | ({ strategy: 'ulid' } & NamedOptions)
  | ({ strategy: 'snowflake' } & SnowflakeIdOptions)
  | ({ strategy: 'gapless' } & GaplessNumberOptions);

export type Strategy = GeneratorDefinition['strategy'];
export type DefinitionOf<Name extends Strategy> = Extract<GeneratorDefinition, { strategy: Name }>;
