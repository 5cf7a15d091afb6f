import type { QueryRunner } from 'typeorm';
import { IdGenError } from '../../common/errors.js';
import { alignUp, type Linear, smallest } from '../../common/integers.js';
import {
  type CounterStart,
  type CounterState,
  type CounterStore,
  type ObjectName,
  unusable,
} from '../../storage/counters/counter-store.js';
import { SequenceStore } from '../../storage/counters/sequence-store.js';
import { startSql } from '../../storage/rows/stored-values.js';
import { execute, linearSql, qualify, runScript, select } from '../../storage/sql/statements.js';
import { findObjects, withSchemaLock } from './catalog.js';
import { FLUSH_ON_COMMIT, syntax } from './syntax.js';
import { selectAsJson } from './json-rows.js';

const MOST_STEPS_BY_NEXTVAL = 200_000n;
/** Far more than all writers together draw while one statement reads and sets a sequence. */
const SAFE_DISTANCE = 1_000_000n;

/**
 * nextval writes one WAL record for 32 values. If another session's open transaction wrote that record, our
 * commit has nothing to flush, and a crash would hand our values out again. Writing any record of our own
 * makes the commit flush the other one too.
 */
export const FORCE_FLUSH =
  "CASE WHEN txid_current_if_assigned() IS NULL THEN pg_logical_emit_message(true, 'nestjs-idgen', '') END";

interface Settings {
  increment: string;
  minimum: string;
  start: string;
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

export class PostgresSequence extends SequenceStore {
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

  async advance(runner: QueryRunner, wanted: bigint): Promise<void> {
    await withSchemaLock(runner, async () => {
      const state = await this.inspect(runner);
      if (state.status !== 'ready') return;
      const { is_owner: isOwner, may_set: maySet, caches } = this.settings!;
      const increment = state.increment!;
      const drawOne = async (): Promise<bigint> => (await this.fetch(runner, 1))[0]! + increment;
      const offset = state.position ?? (await drawOne());
      // A column's own sequence may share its range with others by step and offset.
      const position = this.increment ? wanted : alignUp({ step: increment, offset }, wanted);
      const stepsFrom = (current: bigint): bigint =>
        (position - current + increment - 1n) / increment;
      let steps = stepsFrom(offset);
      // The lock in `raiseSql` also makes every other connection drop the values that it has cached.
      if (isOwner && (caches || steps > MOST_STEPS_BY_NEXTVAL))
        return runScript(runner, this.raiseSql(String(position)));
      if (maySet && steps > 2n * SAFE_DISTANCE) {
        // Without the sequence's lock, setval could undo a concurrent draw past its target, so stop well short.
        const short = position - SAFE_DISTANCE * increment;
        await execute(
          runner,
          `SELECT setval($1::regclass, ${short}) WHERE nextval($1::regclass) < ${short - SAFE_DISTANCE * increment}`,
          [this.reference],
        );
        steps = stepsFrom(await drawOne());
      }
      // Drawing values cannot race with other writers, and needs no ownership.
      for (; steps > 0n; steps = stepsFrom(await drawOne()))
        await execute(
          runner,
          'SELECT count(nextval($1::regclass)) FROM generate_series(2, $2::int)',
          [this.reference, Number(smallest(steps, SAFE_DISTANCE))],
        );
    });
  }

  async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    const position = this.increment === undefined ? 'seqstart' : `GREATEST(${seed}, seqmin)`;
    await execute(
      runner,
      `SELECT setval(seqrelid, ${position}, false) FROM pg_sequence WHERE seqrelid = $1::regclass`,
      [this.reference],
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
    // setval with is_called = false, even to the same position, makes the next value independent of the
    // increment.
    const target = `GREATEST(${this.positionSql}, ${linearSql(syntax, move, `${this.positionSql}::bigint`)})`;
    return [
      this.lockSql,
      `SELECT setval(${this.regclass}, ${target}::bigint, false)`,
      `ALTER SEQUENCE ${this.sql} INCREMENT BY ${increment}`,
    ];
  }

  /** Returns `undefined` if the sequence now has a cache. It then reloads the settings for the next draw. */
  private async draw(
    runner: QueryRunner,
    count: number,
    extras: string,
    where = '',
    sequence = this.reference,
  ): Promise<bigint[] | undefined> {
    const discards = this.settings?.caches;
    // Values that this connection cached lie behind other writers', and maybe behind an import.
    if (discards) await execute(runner, 'DISCARD SEQUENCES');
    // The aggregate has drawn every value before the outer list is evaluated.
    const [row] = await select<
      Record<'increment' | 'cycles' | 'caches', string> & { drawn: string | null }
    >(
      runner,
      `SELECT drawn, seqincrement::text AS increment, seqcycle::text AS cycles, (seqcache > 1)::text AS caches${extras}
         FROM (SELECT string_agg(nextval($1::regclass)::text, ',') AS drawn FROM generate_series(1, $2::int) ${where}) fetched,
              pg_sequence WHERE seqrelid = $1::regclass`,
      [sequence, count],
    );
    if (!row)
      throw new IdGenError(
        'COUNTER_MISSING',
        `Sequence ${this.sql} was dropped. Create it again, then retry.`,
      );
    this.checkUnchanged({ increment: row.increment, cycles: row.cycles === 'true' });
    if (row.caches === 'false' || discards) return row.drawn?.split(',').map(BigInt);
    this.settings = await this.readSettings(runner);
    return undefined;
  }

  private async readSettings(runner: QueryRunner): Promise<Settings> {
    const [settings] = await selectAsJson<Settings>(
      runner,
      `SELECT seqincrement::text AS increment, seqmin::text AS minimum, seqstart::text AS start, seqmax::text AS maximum, seqcycle AS cycles, relpersistence <> 'p' AS unlogged,
              seqcache > 1 AS caches, pg_has_role(relowner, 'USAGE') AS is_owner, has_sequence_privilege(seqrelid, 'UPDATE') AS may_set,
              has_sequence_privilege(seqrelid, 'USAGE, UPDATE') AS may_use, has_sequence_privilege(seqrelid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE') AS may_read,
              (SELECT bool_and(has_function_privilege(oid, 'EXECUTE')) FROM pg_proc WHERE proname = 'pg_logical_emit_message') AS may_flush
         FROM pg_sequence JOIN pg_class ON pg_class.oid = seqrelid WHERE seqrelid = $1::regclass`,
      [this.reference],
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
    return `${syntax.literal(this.reference)}::regclass`;
  }

  /** The text that becomes its regclass. */
  protected get reference(): string {
    return this.sql;
  }
}
