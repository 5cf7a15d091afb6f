import type { QueryRunner } from 'typeorm';
import { type Linear, smallest } from '../../common/integers.js';
import {
  type CounterStart,
  type CounterState,
  type CounterStore,
  type ObjectName,
  type StoredColumn,
  unusable,
} from '../../storage/counters/counter-store.js';
import { SequenceStore } from '../../storage/counters/sequence-store.js';
import { startSql } from '../../storage/rows/stored-values.js';
import { execute, linearSql, qualify, runScript, select } from '../../storage/sql/statements.js';
import { findObjects, sequenceOfColumn, withSchemaLock } from './catalog.js';
import { FLUSH_ON_COMMIT, syntax } from './syntax.js';

const MOST_STEPS_BY_NEXTVAL = 200_000n;
/** Far more than all writers together draw while one statement reads and sets a sequence. */
const SAFE_DISTANCE = 1_000_000n;

/**
 * nextval logs 32 values at a time. When another session's open transaction wrote that record,
 * our commit has nothing of its own to flush, and a crash would hand our values out again.
 * Writing any record makes the commit flush the other one too.
 */
const FORCE_FLUSH =
  "CASE WHEN txid_current_if_assigned() IS NULL THEN pg_logical_emit_message(true, 'nestjs-idgen', '') END";

interface Settings {
  increment: string;
  maximum: string;
  cycles: boolean;
  unlogged: boolean;
  may_use: boolean;
  may_read: boolean;
  may_flush: boolean;
  may_set: boolean;
  is_owner: boolean;
  caches: boolean;
}

export const native = { auto: 'sequence' } as const;

export function sequence(name: ObjectName, increment?: bigint): CounterStore {
  return new PostgresSequence({ findObjects, syntax }, name, increment);
}

export function ownSequence(column: StoredColumn): CounterStore {
  return new ColumnSequence(column);
}

class PostgresSequence extends SequenceStore {
  private settings?: Settings;

  protected async readState(runner: QueryRunner): Promise<CounterState> {
    const settings = (this.settings = await this.readSettings(runner));
    if (!settings.may_use)
      return unusable(
        `this role may not use the sequence. Run: GRANT USAGE, SELECT ON SEQUENCE ${this.sql} TO <role>`,
      );
    if (settings.unlogged)
      return unusable(
        `the sequence is unlogged, so a crash would restart it. Run: ALTER SEQUENCE ${this.sql} SET LOGGED`,
      );
    const position = settings.may_read
      ? this.positionSql
      : `pg_sequence_last_value(${this.regclass})::numeric + ${settings.increment}`;
    const [row] = await select<{ position: string | null }>(
      runner,
      `SELECT (${position})::text AS position`,
    );
    return this.stateOf({ ...settings, position: row!.position });
  }

  async fetch(runner: QueryRunner, count: number): Promise<bigint[]> {
    const { caches, may_flush: mayFlush } = this.settings ?? {};
    if (caches && !runner.isTransactionActive)
      // One transaction, so that a pooler keeps both statements on one server connection.
      return runner.manager.transaction(() => this.fetch(runner, count));
    const flush = `, ${FLUSH_ON_COMMIT} AS synchronous, ${mayFlush ? FORCE_FLUSH : 'NULL'} AS flushed`;
    return (await this.draw(runner, count, flush)) ?? this.fetch(runner, count);
  }

  async fetchWithin(runner: QueryRunner, count: number): Promise<bigint[]> {
    // The caller may have another role and search path, and an error would end its transaction.
    const allowed = `WHERE current_setting('transaction_read_only') = 'off' AND has_sequence_privilege($1::regclass, 'USAGE, UPDATE')`;
    const sequence = qualify(syntax, { ...this.name, schema: this.home });
    return (await this.draw(runner, count, '', allowed, sequence)) ?? [];
  }

  async advance(runner: QueryRunner, position: bigint): Promise<void> {
    await withSchemaLock(runner, async () => {
      const state = await this.inspect(runner);
      if (state.status !== 'ready') return;
      const { is_owner: isOwner, may_set: maySet, caches } = this.settings!;
      const increment = state.increment!;
      const stepsFrom = (current: bigint): bigint =>
        (position - current + increment - 1n) / increment;
      const drawOne = async (): Promise<bigint> => (await this.fetch(runner, 1))[0]! + increment;
      let steps = stepsFrom(state.position ?? (await drawOne()));
      // The lock also makes every other connection drop the values that it has cached.
      if (isOwner && (caches || steps > MOST_STEPS_BY_NEXTVAL))
        return runScript(runner, this.raiseSql(String(position)));
      if (maySet && steps > 2n * SAFE_DISTANCE) {
        // Without the lock, setval could undo a draw that passed its target. So it stops short.
        const short = position - SAFE_DISTANCE * increment;
        await execute(
          runner,
          `SELECT setval($1::regclass, ${short}) WHERE nextval($1::regclass) < ${short - SAFE_DISTANCE * increment}`,
          [this.sql],
        );
        steps = stepsFrom(await drawOne());
      }
      // Drawing values cannot race with other writers, and needs no ownership.
      for (; steps > 0n; steps = stepsFrom(await drawOne()))
        await execute(
          runner,
          'SELECT count(nextval($1::regclass)) FROM generate_series(2, $2::int)',
          [this.sql, Number(smallest(steps, SAFE_DISTANCE))],
        );
    });
  }

  async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    const position = `GREATEST(${seed}, ${this.increment === undefined ? 'seqstart' : 'seqmin'})`;
    await execute(
      runner,
      `SELECT setval(seqrelid, ${position}, false) FROM pg_sequence WHERE seqrelid = $1::regclass`,
      [this.sql],
    );
  }

  createSql(start: CounterStart): string[] {
    return [
      ...syntax.createSchema(this.name.schema),
      `CREATE SEQUENCE IF NOT EXISTS ${this.sql} START WITH ${start.seed} INCREMENT BY ${this.increment ?? 1n}`,
      ...(start.columns.length > 0 ? this.raiseSql(startSql(syntax, start)) : []),
    ];
  }

  convertSql(move: Linear, increment: bigint): string[] {
    // Setting the position, even to itself, frees it from the old increment.
    const target = `GREATEST(${this.positionSql}, ${linearSql(syntax, move, `${this.positionSql}::bigint`)})`;
    return [
      this.lockSql,
      `SELECT setval(${this.regclass}, ${target}::bigint, false)`,
      `ALTER SEQUENCE ${this.sql} INCREMENT BY ${increment}`,
    ];
  }

  /** Gives nothing when the sequence has begun to cache, which the next draw then allows for. */
  private async draw(
    runner: QueryRunner,
    count: number,
    extras: string,
    where = '',
    sequence = this.sql,
  ): Promise<bigint[] | undefined> {
    const discards = this.settings?.caches;
    // Values that this connection cached lie behind other writers', and maybe behind an import.
    if (discards) await execute(runner, 'DISCARD SEQUENCES');
    // The aggregate has drawn every value before the outer list is evaluated.
    const [row] = await select<
      Pick<Settings, 'increment' | 'cycles' | 'caches'> & { drawn: string | null }
    >(
      runner,
      `SELECT drawn, seqincrement::text AS increment, seqcycle AS cycles, seqcache > 1 AS caches${extras}
         FROM (SELECT string_agg(nextval($1::regclass)::text, ',') AS drawn FROM generate_series(1, $2::int) ${where}) fetched,
              pg_sequence WHERE seqrelid = $1::regclass`,
      [sequence, count],
    );
    this.checkUnchanged(row!);
    if (!row!.caches || discards) return row!.drawn?.split(',').map(BigInt);
    this.settings = await this.readSettings(runner);
    return undefined;
  }

  private async readSettings(runner: QueryRunner): Promise<Settings> {
    const [settings] = await select<Settings>(
      runner,
      `SELECT seqincrement::text AS increment, seqmax::text AS maximum, seqcycle AS cycles, relpersistence <> 'p' AS unlogged,
              seqcache > 1 AS caches, pg_has_role(relowner, 'USAGE') AS is_owner, has_sequence_privilege(seqrelid, 'UPDATE') AS may_set,
              has_sequence_privilege(seqrelid, 'USAGE, UPDATE') AS may_use, has_sequence_privilege(seqrelid, 'SELECT') AS may_read,
              (SELECT bool_and(has_function_privilege(oid, 'EXECUTE')) FROM pg_proc WHERE proname = 'pg_logical_emit_message') AS may_flush
         FROM pg_sequence JOIN pg_class ON pg_class.oid = seqrelid WHERE seqrelid = $1::regclass`,
      [this.sql],
    );
    return settings!;
  }

  private raiseSql(target: string): string[] {
    return [
      this.lockSql,
      `SELECT setval(${this.regclass}, target, false) FROM (SELECT (${target})::bigint AS target) wanted WHERE target > ${this.positionSql}`,
    ];
  }

  /** Changes nothing, but keeps nextval out until the transaction ends. */
  private get lockSql(): string {
    return `ALTER SEQUENCE ${this.sql} NO CYCLE`;
  }

  private get positionSql(): string {
    return `(SELECT last_value::numeric + CASE WHEN is_called THEN seqincrement ELSE 0 END FROM ${this.sql}, pg_sequence WHERE seqrelid = ${this.regclass})`;
  }

  private get regclass(): string {
    return `${syntax.literal(this.sql)}::regclass`;
  }
}

/** The sequence of a serial or identity column, whatever its name and step. */
class ColumnSequence extends PostgresSequence {
  constructor(private readonly column: StoredColumn) {
    super({ findObjects, syntax }, column.table);
  }

  override async inspect(runner: QueryRunner): Promise<CounterState> {
    const name = await sequenceOfColumn(runner, this.column);
    if (name === undefined) return { status: 'missing', onlyRow: false };
    if (name === null)
      return unusable(
        'its column draws from no sequence in the database. Make it serial or identity, or replace @PrimaryGeneratedColumn with @PrimaryColumn.',
      );
    this.wanted = name;
    return super.inspect(runner);
  }
}
