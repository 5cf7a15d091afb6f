import type { QueryRunner } from 'typeorm';
import type { Counter } from '../../allocation/counter.js';
import type { Id } from '../../allocation/id-cache.js';
import { IdGenError, messageOf } from '../../common/errors.js';
import { alignUp, INT64_MAX, largest, toInteger } from '../../common/integers.js';
import type { IdGenLogger } from '../../common/logger.js';
import type { CounterPlan, ServedColumn } from '../../generators/counter/counter-catalog.js';
import { CounterGenerator } from '../../generators/counter/counter.generator.js';
import type { GenerationContext, IdGenerator } from '../../generators/id-generator.js';
import type { Resources } from '../../generators/resources.js';
import type { ColumnPlan, EntityPlan } from '../../planning/plan.js';
import type { ColumnDefault } from '../../storage/counters/counter-store.js';
import type { Database } from '../../storage/database.js';
import type { Dialect } from '../../storage/dialect.js';
import { highestReachable, highestStored, mostAhead } from '../../storage/rows/stored-values.js';

/** How long a busy process skips the check for cached ids that another writer has already stored. */
const TRUSTED_FOR_MS = 100;
const QUIET_MS = 60_000;

/** How a write gets ids for an adopted key, and how the ids that the caller supplies are handled. */
export interface AdoptedKey extends IdGenerator<Id | string, unknown> {
  /** Whether an INSERT can omit the key, because the column's default gives the right id. */
  readonly isLeftToInsert: boolean;
  /** Ids for one write. `canRetry` says that the write can be sent again if an id is already taken. */
  draw(runner: QueryRunner, count: number, canRetry: boolean): Promise<readonly unknown[]>;
  /**
   * Moves the counter past supplied ids. Returns for each whether it is kept; the rest are replaced by
   * generated ids. `isSent` says whether plain TypeORM would have put the column into its INSERT.
   */
  accept(runner: QueryRunner, values: readonly unknown[], isSent: boolean): Promise<boolean[]>;
  /** Moves the counter past the stored ids, after a generated id turned out to be a duplicate. */
  recover?(runner: QueryRunner): Promise<void>;
}

/** The generator of a counter that takes over a key which the database generated. */
export function adoptKey(plan: CounterPlan, resources: Resources, label: string): AdoptedKey {
  const { columnDefault } = plan.store;
  const reach = new Reach(label, resources.logger, plan.columns);
  return columnDefault
    ? new DefaultKey(plan.counter, columnDefault, reach)
    : new CounterKey(plan, resources.connect(), reach);
}

/** Absent for an adopted UUID, which has no counter. */
export function adoptedKeyOf({ source: { generator } }: ColumnPlan): AdoptedKey | undefined {
  return generator instanceof DefaultKey || generator instanceof CounterKey ? generator : undefined;
}

export function adoptedColumns({ columns }: EntityPlan): ColumnPlan[] {
  return columns.filter(({ column }) => column.isGenerated);
}

/** Limits how far a supplied id may move a counter, and warns of ids that lie beyond the limit. */
class Reach {
  private quietUntil = 0;

  constructor(
    readonly label: string,
    private readonly logger: IdGenLogger,
    private readonly columns: readonly ServedColumn[],
  ) {}

  /** How far one id may move the counter. `span` is the size of the sequence's range, if it has one. */
  distance(span?: bigint): bigint {
    return mostAhead(span, ...this.columns.map(({ limit }) => limit));
  }

  /** The highest of `ids` that is near enough to `next`, the counter's next id, to move the counter. */
  highestOf(ids: readonly bigint[], next: bigint, span?: bigint): bigint | undefined {
    const distance = this.distance(span);
    const limit = next + distance + BigInt(ids.length - 1);
    let highest: bigint | undefined;
    for (const id of ids) {
      if (id > limit) this.warn(id, distance);
      else if (highest === undefined || id > highest) highest = id;
    }
    return highest;
  }

  private warn(id: bigint, distance: bigint): void {
    if (performance.now() < this.quietUntil) return;
    this.quietUntil = performance.now() + QUIET_MS;
    this.logger.warn(
      `${this.label}: the supplied id ${id} lies more than ${distance} ahead of its counter, which stays where it is and will meet that id one day. If such ids are meant, run "nestjs-idgen resync".`,
    );
  }
}

/** A key whose ids are drawn from its column's default, on the connection that writes the row. */
class DefaultKey extends CounterGenerator implements AdoptedKey {
  readonly isLeftToInsert = true;

  constructor(
    counter: Counter,
    private readonly columnDefault: ColumnDefault,
    private readonly reach: Reach,
  ) {
    super(counter);
  }

  async draw(runner: QueryRunner, count: number): Promise<bigint[]> {
    const ids = (await this.columnDefault.draw(runner, count).catch(unlessEmulated)) ?? [];
    this.counter.pool.issued += ids.length;
    return ids;
  }

  async accept(
    runner: QueryRunner,
    values: readonly unknown[],
    isSent: boolean,
  ): Promise<boolean[]> {
    const sequence = await this.columnDefault.inspect(runner).catch(unlessEmulated);
    const { minimum = 1n, maximum = INT64_MAX } = sequence ?? {};
    const ids = values
      .map(toInteger)
      .map((id) => (id !== undefined && id >= minimum && id <= maximum ? id : undefined));
    const stride = ids.some((id) => id !== undefined) ? await sequence?.position() : undefined;
    if (stride) {
      const toCome = ids
        .filter((id) => id !== undefined)
        .filter((id) => alignUp(stride, id) === id);
      const highest = this.reach.highestOf(toCome, stride.offset, maximum - minimum + 1n);
      if (highest !== undefined && highest >= stride.offset) {
        await sequence!.drawPast(highest);
        this.counter.pool.discard();
      } else if (highest !== undefined) this.counter.pool.dropThrough(highest);
      // Needed after `drawPast` too, since the next supplied id may arrive on another connection.
      if (highest !== undefined) await sequence!.dropCached?.();
    }
    return ids.map((id) => isSent || id !== undefined);
  }
}

/** pg-mem, which applications test with, has no catalog to ask. */
function unlessEmulated(error: unknown): undefined {
  if (messageOf(error).includes('pg-mem')) return undefined;
  throw error;
}

/** A key whose auto-increment cannot give ids before the INSERT, so one of our counters replaces it. */
class CounterKey implements AdoptedKey {
  readonly isLeftToInsert = false;
  private trustedUntil = 0;

  constructor(
    private readonly plan: CounterPlan,
    private readonly database: Database,
    private readonly reach: Reach,
  ) {}

  tryGenerate(): Id | undefined {
    return this.isTrusted ? this.plan.counter.pool.tryTake() : undefined;
  }

  async generate(context: GenerationContext<unknown>): Promise<Id> {
    return (await this.generateMany([context]))[0]!;
  }

  generateMany(contexts: readonly GenerationContext<unknown>[]): Promise<Id[]> {
    return this.drawUnused(contexts.length, contexts[0]!.manager.queryRunner);
  }

  draw(runner: QueryRunner, count: number, canRetry: boolean): Promise<Id[]> {
    return canRetry ? this.plan.counter.take(count, runner) : this.drawUnused(count, runner);
  }

  async accept(runner: QueryRunner, values: readonly unknown[]): Promise<boolean[]> {
    const { counter } = this.plan;
    // MySQL would round an id with a fraction, and the object would keep an id that no row has.
    const fraction = values.find((value) => Number(value) % 1);
    if (fraction !== undefined)
      throw new IdGenError(
        'VALUE_DOES_NOT_FIT',
        `${this.reach.label}: the supplied id ${Number(fraction)} is not a whole number. Round it, or leave it out.`,
      );
    const ids = values
      .map(toInteger)
      .filter((id) => id !== undefined)
      .filter((id) => id > 0n);
    const near = counter.reached + this.reach.distance();
    const isFar = ids.some((id) => id > near);
    const highest = this.reach.highestOf(ids, isFar ? await this.nextId() : counter.reached + 1n);
    if (highest !== undefined) await counter.skipThrough(highest);
    const rules =
      ids.length < values.length
        ? await this.database.dialect.autoIncrementRules?.(runner)
        : undefined;
    return values.map((value) => !rules?.replaces(value));
  }

  async recover(runner: QueryRunner): Promise<void> {
    const { counter } = this.plan;
    // Read on both connections: only the caller's sees its uncommitted rows, and its snapshot may miss
    // rows that others have committed.
    const own = await this.highestFrom(runner, counter.reached);
    const highest = await this.database.session.run('find the highest id', (apart) =>
      this.highestFrom(apart, own),
    );
    await counter.skipThrough(highest);
  }

  private get isTrusted(): boolean {
    return this.plan.counter.pool.isBusy && performance.now() < this.trustedUntil;
  }

  /**
   * Takes ids that no row has yet. Another instance may have stored a supplied id from this process's
   * cached block, and `save` would then update that row.
   */
  private async drawUnused(count: number, runner?: QueryRunner): Promise<Id[]> {
    const { counter } = this.plan;
    const { dialect, session } = this.database;
    for (;;) {
      const ids = await counter.take(count, runner);
      if (this.isTrusted) return ids;
      const [first, last] = [BigInt(ids[0]!), largest(counter.reached, BigInt(ids.at(-1)!))];
      const taken = await session.run('look for ids that are taken', async (apart) => {
        for (const column of this.columns) {
          const stored = await highestStored(dialect.syntax, apart, column, { atMost: last }).catch(
            unlessUnreadable(dialect),
          );
          if (stored !== undefined && stored >= first) return this.highestFrom(apart, stored);
        }
        return undefined;
      });
      if (taken === undefined) {
        this.trustedUntil = performance.now() + TRUSTED_FOR_MS;
        return ids;
      }
      await counter.skipThrough(taken);
    }
  }

  private async highestFrom(runner: QueryRunner, id: bigint): Promise<bigint> {
    let highest = id;
    for (const column of this.columns)
      highest = await highestReachable(
        this.database.dialect.syntax,
        runner,
        column,
        highest,
        this.reach.distance(),
      );
    return highest;
  }

  private async nextId(): Promise<bigint> {
    const { counter, store, optimizer, spec } = this.plan;
    await counter.check();
    const state = await this.database.session.run(`read ${spec.kind} ${spec.name}`, (runner) =>
      store.inspect(runner),
    );
    const position = state.status === 'ready' ? state.position : undefined;
    return largest(
      counter.reached + 1n,
      position === undefined ? 1n : optimizer.blockOf(position).first,
    );
  }

  private get columns(): ServedColumn[] {
    return this.plan.columns.filter(({ isGenerated }) => isGenerated);
  }
}

/** Ignores all but connection errors: a role may lack SELECT, and the table may not exist yet. */
function unlessUnreadable({ classify }: Dialect): (error: unknown) => undefined {
  return (error) => {
    if (classify(error) === 'connection') throw error;
    return undefined;
  };
}
