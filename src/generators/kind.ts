import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnCodec } from '../columns/column-codec.js';
import type { Output } from '../columns/column-fit.js';
import type { ColumnType } from '../columns/column-type.js';
import type { NamedOptions } from '../declarations/declarations.js';
import type { Rules } from '../declarations/option-rules.js';
import type { ColumnMetadata, Dialect } from '../storage/dialect.js';
import type { ColumnFacts } from '../storage/sql/column-facts.js';
import type { CounterPlan } from './counter/counter-catalog.js';
import type { Preset } from './counter/presets.js';
import type { GenerationContext, IdGenerator, IdGeneratorClass } from './id-generator.js';
import type { Resources } from './resources.js';

/** One kind of generator, described once. The rest of the library loops over `kinds.ts`. */
export interface Kind<Strategy extends string, Options> {
  readonly strategy: Strategy;
  readonly options: Rules<Omit<Options, 'name'>>;
  /** @internal Mistakes that lie between options, once each is valid by itself. */
  faults?(options: Options): string[];
  /** @internal The strategy that takes this one's place on a column. */
  standsFor?(column: {
    isText: boolean;
    compatibleWith?: Preset;
    dialect?: Dialect;
    isGenerated?: boolean;
  }): string;
  /** @internal Why it cannot serve a column. Default: where TypeORM sets or drops the value. */
  refuses?(column: ColumnMetadata, type: ColumnType, options: Options): string | undefined;
  /** @internal What its values need of a column. */
  makes?(options: Options): Output;
  /** @internal */
  needsDatabase?(options: Options): boolean;
  /** @internal Its count is stored under its name, so two classes cannot each have their own of one name. */
  readonly storesUnderName?: boolean;
  /** @internal Absent where the database makes the value during the insert. */
  create?(options: Options, resources: Resources, use: GeneratorUse): GeneratorInstance;
  /** @internal Its stand-in for tests, which needs no database and no chance. */
  predictable?(
    options: Options,
    count: Count,
    name: string,
  ): IdGenerator<unknown, unknown> & { skips?(entity: ObjectLiteral): boolean };
}

export type AnyKind = Kind<string, NamedOptions>;

/** Where a definition is used. A generator that only has a name serves no column. */
export interface GeneratorUse {
  readonly label: string;
  /** The entity that owns the table; `owner` may be a subclass in it. */
  readonly entity?: EntityMetadata;
  readonly owner?: EntityMetadata;
  readonly column?: ColumnMetadata;
  /** Absent where the column cannot hold the values. */
  readonly codec?: ColumnCodec;
  /** The strategy of a `@GeneratedValue` that stands alone, without a generator. */
  readonly bare?: string;
}

/** What a kind builds for one use. */
export interface GeneratorInstance {
  /** The same in every process, so that all take their locks in one order. Default: the kind's. */
  readonly name?: string;
  /** A class gets its instance from the host, once the service exists. */
  readonly generator: IdGenerator<unknown, unknown> | IdGeneratorClass;
  readonly params?: unknown;
  /** The generator keeps something in the database that each schema has its own of. */
  readonly isPerSchema?: boolean;
  /** The counter that it draws from. */
  readonly counter?: CounterPlan;
  /** What start-up must say of a column as its table really has it. */
  checkColumn?(column: ColumnMetadata, facts: ColumnFacts): Finding | undefined;
  /** The generator reads the entity, so it runs after the generators of earlier properties. */
  readonly readsEntity?: boolean;
  /** The generator runs on every update that moves `@UpdateDateColumn`, with listeners or without. */
  readonly followsEveryUpdate?: boolean;
  /** Hears that a write of its column failed on a duplicate key. */
  onDuplicate?(): void;
  /** In a write, a feature's step decides which rows get a value, once the listeners have ended. */
  readonly isLate?: boolean;
  /** Uses with the same key and name are filled in one batch. Default: the definition. */
  readonly sharedBy?: string;
}

/** A warning at start-up, or a mistake that stops it. */
export interface Finding {
  readonly causeAndFix: string;
  readonly isFatal?: boolean;
  /** No row can be inserted as things stand. A later migration may mend that, so only `check` fails. */
  readonly failsInserts?: boolean;
}

/** The next number of a count, which starts at `first`. Default: 1, for the generator that asks. */
export interface Count {
  (first?: bigint, key?: string): bigint;
  /** The count itself, without moving it. */
  of(first: bigint, key: string): { next: bigint; hasGiven?: boolean };
}

/** A generator whose owner can see and set its count. */
export interface Settable {
  peek(context: GenerationContext<unknown>): Promise<unknown>;
  /** `context.manager` is in a transaction, where there is a database. */
  setNext(context: GenerationContext<unknown>, number: bigint): Promise<void>;
}

/** A generator that never waits. */
export function local<Value>(
  generate: (context: GenerationContext<unknown>) => Value,
): IdGenerator<Value, unknown> {
  return { generate, generateMany: (contexts) => contexts.map(generate) };
}
