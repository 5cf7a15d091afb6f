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
  /** @internal Mistakes in the combination of options, checked once each option is valid by itself. */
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
  /** @internal Its counter is stored under its name, so two classes cannot define one name differently. */
  readonly storesUnderName?: boolean;
  /** @internal Absent where the database makes the value during the insert. */
  create?(options: Options, resources: Resources, use: GeneratorUse): GeneratorInstance;
  /** @internal Its deterministic stand-in for tests, which needs no database. */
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
  /**
   * The same in every process, so that all take their locks in one order. Default: the declared name, else
   * the kind's strategy.
   */
  readonly name?: string;
  /** A class gets its instance from the host, once the service exists. */
  readonly generator: IdGenerator<unknown, unknown> | IdGeneratorClass;
  readonly params?: unknown;
  /** The generator keeps state in the database, separately for each schema. */
  readonly isPerSchema?: boolean;
  /** The counter that it draws from. */
  readonly counter?: CounterPlan;
  /** Checks the column's real definition at start-up, and returns any warning or mistake. */
  checkColumn?(column: ColumnMetadata, facts: ColumnFacts): Finding | undefined;
  /** The generator reads the entity, so it runs after the generators of earlier properties. */
  readonly readsEntity?: boolean;
  /** The generator runs on every update that would set `@UpdateDateColumn`, even with listeners off. */
  readonly followsEveryUpdate?: boolean;
  /** Called when a write of its column fails on a duplicate key. */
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

/** Returns a test counter's next number. By default it starts at 1, and is the calling generator's own. */
export interface Count {
  (first?: bigint, key?: string): bigint;
  /** The counter's state, without advancing it. */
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
