import type { QueryRunner } from 'typeorm';
import { INT64_MAX } from '../../common/integers.js';
import { ignore } from '../../common/time-limit.js';
import {
  type ColumnDefault,
  type ColumnSequenceState,
  type CounterState,
  type CounterStore,
  type StoredColumn,
  unusable,
} from '../../storage/counters/counter-store.js';
import { evaluate } from '../../storage/rows/stored-values.js';
import { execute, qualify, select } from '../../storage/sql/statements.js';
import { DEFAULT_SEQUENCE, findObjects } from './catalog.js';
import { FORCE_FLUSH, PostgresSequence } from './sequence.js';
import { FLUSH_ON_COMMIT, syntax } from './syntax.js';
import { selectAsJson } from './json-rows.js';

/** A SQL fingerprint that changes when the table that $1 names, or one of its defaults, is replaced. */
const VERSION =
  'concat(to_regclass($1)::oid, (SELECT array_agg(oid) FROM pg_attrdef WHERE adrelid = to_regclass($1)))';
const MAY_DRAW = "has_sequence_privilege(seqrelid, 'USAGE, UPDATE')";
/** Larger than the distance that a supplied id may lie ahead, and than any sequence's cache. */
const MOST_STEPS = 100_000_000;
const MOST_COMPUTED_STEPS = 2_000_000;

/** What fills a column: a sequence, or else any other expression. */
interface Mechanism {
  version: string;
  expression: string | null;
  oid: string | null;
  schema: string;
  name: string;
}

export function ownSequence(column: StoredColumn): CounterStore {
  return new ColumnSequence(column);
}

/**
 * Looks up a column's default in the same statement that draws from it, since a search path, a migration or
 * the caller's own transaction may have changed the default.
 */
class LiveDefault implements ColumnDefault {
  private last?: Mechanism;
  /** Whether the last two answers agreed, so that a cheaper statement is worth trying. */
  private isSteady = false;

  constructor(private readonly column: StoredColumn) {}

  async draw(runner: QueryRunner, count: number): Promise<bigint[]> {
    const drawn = (expression: string): string =>
      `array_to_string(ARRAY(SELECT ${expression} FROM generate_series(1, ${count})), ',')`;
    let row = await this.ask<{ drawn: string | null }>(
      runner,
      `CASE WHEN ${MAY_DRAW} THEN ${drawn('nextval(seqrelid)')} END AS drawn`,
    );
    if (row?.expression && !row.oid)
      [row] = await select(runner, `SELECT ${drawn(`(${row.expression})::bigint`)} AS drawn`);
    return row?.drawn?.split(',').map(BigInt) ?? [];
  }

  async inspect(runner: QueryRunner): Promise<ColumnSequenceState | undefined> {
    const row = await this.ask<
      Record<'minimum' | 'maximum' | 'step' | 'cache' | 'may_draw', string> & {
        last: string | null;
      }
    >(
      runner,
      `seqmin::text AS minimum, seqmax::text AS maximum, seqincrement::text AS step, seqcache::text AS cache, ${MAY_DRAW}::text AS may_draw,
       CASE WHEN has_sequence_privilege(seqrelid, 'USAGE, SELECT') THEN pg_sequence_last_value(seqrelid)::text END AS last`,
    );
    if (!row?.oid) return row?.expression ? this.computed(runner, row.expression) : undefined;
    const step = BigInt(row.step);
    return {
      minimum: BigInt(row.minimum),
      maximum: BigInt(row.maximum),
      position: async () =>
        row.may_draw !== 'true' || step < 0n
          ? undefined
          : {
              step,
              offset: row.last ? BigInt(row.last) + step : await firstValueOf(runner, row, step),
            },
      // Unlike setval, drawing cannot undo what another connection draws at the same moment.
      drawPast: async (id) =>
        void (await execute(
          runner,
          `SELECT 1 FROM (SELECT generate_series(1, ${MOST_STEPS})) steps WHERE nextval($1::regclass) > ${id - step} LIMIT 1`,
          [row.oid],
        )),
      dropCached:
        row.cache === '1'
          ? undefined
          : async () => void (await execute(runner, 'DISCARD SEQUENCES')),
    };
  }

  /** For a default that is not a sequence: only evaluating it reads or moves it. It is assumed to ascend. */
  private computed(runner: QueryRunner, expression: string): ColumnSequenceState {
    return {
      minimum: 1n,
      maximum: INT64_MAX,
      position: async () => ({
        step: 1n,
        offset: ((await evaluate(syntax, runner, `(${expression})::bigint`)) ?? 0n) + 1n,
      }),
      drawPast: async (id) =>
        void (await execute(
          runner,
          `SELECT 1 FROM (SELECT generate_series(1, ${MOST_COMPUTED_STEPS})) steps WHERE (${expression})::bigint >= ${id} LIMIT 1`,
        )),
    };
  }

  /** Reads the column's `Mechanism`, plus `list` from pg_sequence. `undefined` if there is no such column. */
  async ask<Row>(runner: QueryRunner, list: string): Promise<(Mechanism & Row) | undefined> {
    const table = qualify(syntax, this.column.table);
    const { last } = this;
    if (this.isSteady && last?.oid) {
      const sql = `SELECT ${list} FROM pg_sequence WHERE seqrelid = $2::oid AND ${VERSION} = $3`;
      const [row] = await select<Row>(runner, sql, [table, last.oid, last.version]);
      if (row) return { ...last, ...row };
    }
    const [row] = await select<Mechanism & Row>(
      runner,
      `SELECT ${VERSION} AS version, seqrelid::text AS oid, relname AS name, (SELECT nspname FROM pg_namespace n WHERE n.oid = relnamespace) AS schema,
              COALESCE((SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum),
                       (SELECT pg_get_expr(typdefaultbin, 0) FROM pg_type t WHERE t.oid = atttypid)) AS expression, ${list}
         FROM (SELECT attrelid, attnum, atttypid, ${DEFAULT_SEQUENCE} AS drawn_from FROM pg_attribute a
                WHERE attrelid = to_regclass($1) AND attname = $2::text::name AND NOT attisdropped OFFSET 0) found
         LEFT JOIN pg_sequence ON seqrelid = drawn_from LEFT JOIN pg_class c ON c.oid = seqrelid`,
      [table, this.column.name],
    );
    this.isSteady = !last || last.version === row?.version;
    this.last = row;
    return row;
  }
}

/** The next value of a sequence that was never used. A role that may not read it draws one value instead. */
async function firstValueOf(
  runner: QueryRunner,
  sequence: Mechanism,
  step: bigint,
): Promise<bigint> {
  const [access] = await selectAsJson<{ may_read: boolean }>(
    runner,
    "SELECT has_sequence_privilege($1::oid, 'SELECT') AND has_schema_privilege($2, 'USAGE') AS may_read",
    [sequence.oid, sequence.schema],
  );
  const position = access!.may_read
    ? `SELECT last_value + is_called::int * ${step} FROM ${qualify(syntax, sequence)}`
    : `nextval(${sequence.oid}::regclass) + ${step}`;
  return (await evaluate(syntax, runner, position))!;
}

/** The counter of a serial or identity column, or of one whose default computes its ids. */
class ColumnSequence extends PostgresSequence {
  readonly columnDefault: LiveDefault;
  private oid?: string;

  constructor(column: StoredColumn) {
    super({ findObjects, syntax }, column.table);
    this.columnDefault = new LiveDefault(column);
  }

  override async inspect(runner: QueryRunner): Promise<CounterState> {
    const found = await this.columnDefault.ask(runner, '1 AS present');
    if (!found) return { status: 'missing', onlyRow: false };
    this.oid = found.oid ?? undefined;
    if (this.oid) {
      this.name = { schema: found.schema, name: found.name, exact: true };
      return this.readState(runner);
    }
    return found.expression
      ? { status: 'ready', maximum: INT64_MAX }
      : unusable(
          'its column draws from no sequence in the database. Make it serial or identity, or replace @PrimaryGeneratedColumn with @PrimaryColumn.',
        );
  }

  override async fetch(runner: QueryRunner, count: number): Promise<bigint[]> {
    const { oid } = this;
    if (oid)
      return super.fetch(runner, count).catch(async (error: unknown) => {
        // The table may have been dropped and made again.
        if (!runner.isTransactionActive) await this.inspect(runner).catch(ignore);
        if (this.oid === oid) throw error;
        return this.fetch(runner, count);
      });
    return runner.manager.transaction(async () => {
      const ids = await this.columnDefault.draw(runner, count);
      await execute(runner, `SELECT ${FLUSH_ON_COMMIT}, ${FORCE_FLUSH}`);
      return ids;
    });
  }

  override fetchWithin(runner: QueryRunner, count: number): Promise<bigint[]> {
    return this.columnDefault.draw(runner, count);
  }

  override async advance(runner: QueryRunner, position: bigint): Promise<void> {
    if (this.oid) await super.advance(runner, position);
  }

  override async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    if (this.oid) await super.restart(runner, seed);
  }

  /** Refers to the sequence by oid, which unlike its name needs no privilege on its schema. */
  protected override get reference(): string {
    return this.oid!;
  }
}
