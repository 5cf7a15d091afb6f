import type { DeepPartial, EntityManager, EntitySchema, ObjectLiteral } from 'typeorm';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';

/** An entity class, or an `EntitySchema`. */
export type EntityType<Entity> = (abstract new (...args: never[]) => Entity) | EntitySchema<Entity>;

/** The type of an entity's `id`. */
export type IdOf<Entity> = Entity extends { id?: infer Id } ? NonNullable<Id> : unknown;

/** Joins a transaction. */
export interface TransactionOptions {
  /** The transaction's manager. Default: the data source's, or the ambient transaction's. */
  manager?: EntityManager;
}

/** Options of `next` and `nextMany`. */
export interface NextOptions<Entity = ObjectLiteral> extends TransactionOptions {
  /** What the generator sees as the entity, such as the fields that `scope` reads. */
  entity?: Partial<Entity>;
}

/** Options of `assign`. */
export interface AssignOptions<Entity> extends TransactionOptions {
  /** The entity that plain objects belong to. Default: each object's class. */
  target?: EntityType<Entity>;
}

/** Options of `insertStream`. */
export interface StreamOptions extends TransactionOptions {
  /** Stops the load, which then fails with the signal's reason. */
  signal?: AbortSignal;
  /** Called with the number of rows written so far. They are not committed yet. */
  onProgress?: (count: number) => void;
}

/** Options of `status` and `resync`. */
export interface SchemaOptions {
  /** A tenant's PostgreSQL schema. Default: what `currentSchema` gives. */
  schema?: string;
}

/** Options of `audit`. */
export interface AuditOptions extends SchemaOptions {
  /** Only the series of this scope, as the report shows it. Default: all. */
  scope?: string;
  /** Only the series of this period, such as `2026`. Default: all. */
  period?: string;
  /** Needed where an entity has several gapless numbers. */
  property?: string;
  /** Called with how many numbers have been checked so far. */
  onProgress?: (count: number) => void;
}

/** This process's use of one counter, since it started. */
export interface CounterStats {
  name: string;
  /** Ids handed out. */
  issued: number;
  /** Ids that are cached in this process. */
  held: number;
  /** Fetches from the database, failed ones included. */
  refills: number;
  /** Calls that had to wait for the database. */
  waits: number;
  /** The share of the range that was used at the last refill, from 0 to 1. */
  used?: number;
}

/** One fetch from the database. */
export interface RefillEvent {
  /** The counter's name. */
  name: string;
  seconds: number;
  failed: boolean;
}

/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging -- A new abstract method would break users' subclasses. */
/** The methods that a subclass, such as a test double, may leave out. */
export interface IdGeneratorService {
  /** Like `insertAll`, for rows that arrive one by one, in bounded memory. Resolves to their count. */
  insertStream<Entity extends ObjectLiteral>(
    target: EntityType<Entity>,
    rows: Iterable<DeepPartial<Entity>> | AsyncIterable<DeepPartial<Entity>>,
    options?: StreamOptions,
  ): Promise<number>;

  /** The gapless number that an entity's property would get now. It takes nothing, so another write may get it. */
  peek<Entity, Key extends keyof Entity & string>(
    target: EntityType<Entity>,
    options: NextOptions<Entity> & { property: Key },
  ): Promise<NonNullable<Entity[Key]>>;
  /** The number that a named gapless generator, or an entity's only one, would give now. */
  peek<Value = number | string>(
    target: EntityType<unknown> | string,
    options?: NextOptions,
  ): Promise<Value>;

  /** Makes `number` the next of a gapless series. It never goes back to one that was given. */
  setNext<Entity>(
    target: EntityType<Entity> | string,
    number: number | bigint,
    options?: NextOptions<Entity> & { property?: keyof Entity & string },
  ): Promise<void>;

  /** Checks the stored numbers of an entity, or of a gapless generator by its name. Locks nothing. */
  audit<Entity>(target: EntityType<Entity> | string, options?: AuditOptions): Promise<AuditReport>;
}

/** Hands out values ahead of save, inserts in bulk, and reports on the counters. */
export abstract class IdGeneratorService {
  /** The next value of an entity's generated property. */
  abstract next<Entity, Key extends keyof Entity & string>(
    target: EntityType<Entity>,
    options: NextOptions<Entity> & { property: Key },
  ): Promise<NonNullable<Entity[Key]>>;
  /** The next id of an entity, in the type that a reload gives. */
  abstract next<Entity>(
    target: EntityType<Entity>,
    options?: NextOptions<Entity>,
  ): Promise<IdOf<Entity>>;
  /** The next value of a named counter, exact at any size. */
  abstract next(target: string, options: NextOptions & { as: 'bigint' }): Promise<bigint>;
  /** The next value of a named generator. A bare counter gives a number. */
  abstract next<Value = number | string>(target: string, options?: NextOptions): Promise<Value>;

  /** Like `next`, for 0 to 1,000,000 values, in one round trip where the database allows. */
  abstract nextMany<Entity, Key extends keyof Entity & string>(
    target: EntityType<Entity>,
    count: number,
    options: NextOptions<Entity> & { property: Key },
  ): Promise<NonNullable<Entity[Key]>[]>;
  /** The next `count` ids of an entity, in ascending order. */
  abstract nextMany<Entity>(
    target: EntityType<Entity>,
    count: number,
    options?: NextOptions<Entity>,
  ): Promise<IdOf<Entity>[]>;
  /** The next `count` values of a named counter, exact at any size. */
  abstract nextMany(
    target: string,
    count: number,
    options: NextOptions & { as: 'bigint' },
  ): Promise<bigint[]>;
  /** The next `count` values of a named generator. */
  abstract nextMany<Value = number | string>(
    target: string,
    count: number,
    options?: NextOptions,
  ): Promise<Value[]>;

  /** One value of any database sequence. For a declared one, an id that nobody else gets. */
  abstract nextSequenceValue(sequenceName: string): Promise<number>;
  /** One value of any database sequence, exact at any size. */
  abstract nextSequenceValue(sequenceName: string, options: { as: 'bigint' }): Promise<bigint>;

  /** Fills the unset generated values of these objects, and of all that they cascade to. */
  abstract assign<Entity extends ObjectLiteral>(
    entities: Entity[],
    options?: AssignOptions<unknown>,
  ): Promise<Entity[]>;
  /** Fills the unset generated values of this object, and of all that it cascades to. */
  abstract assign<Entity extends ObjectLiteral>(
    entity: Entity,
    options?: AssignOptions<unknown>,
  ): Promise<Entity>;

  /** Inserts new rows and their cascades, all or nothing. Returns them, with generated values. */
  abstract insertAll<Entity extends ObjectLiteral, Row extends DeepPartial<Entity>>(
    target: EntityType<Entity>,
    rows: readonly Row[],
    options?: TransactionOptions,
  ): Promise<(Entity & Row)[]>;

  /** Reads each counter's state from the database. Changes nothing. */
  abstract status(options?: SchemaOptions): Promise<CounterStatus[]>;

  /**
   * Moves counters above their stored ids, and drops this process's cached blocks.
   * `name` is a generator's or a counter's. Default: all of them.
   */
  abstract resync(name?: string | SchemaOptions, options?: SchemaOptions): Promise<ResyncResult[]>;

  /** This process's use of each counter. Needs no database. */
  abstract stats(): CounterStats[];

  /** Calls `listener` after each fetch from the database. Returns the function that stops it. */
  abstract onRefill(listener: (event: RefillEvent) => void): () => void;
}
