import type { QueryRunner } from 'typeorm';
import type { Linear } from '../../common/integers.js';
import {
  type CounterStart,
  type CounterState,
  type CounterStore,
  type ObjectName,
  type StoredColumn,
  unusable,
} from '../../storage/counters/counter-store.js';
import {
  PlainSequence,
  type SequenceSettings,
  TEN_DIGITS,
} from '../../storage/counters/plain-sequence.js';
import { startSql } from '../../storage/rows/stored-values.js';
import { unseenColumn } from '../../storage/sql/column-facts.js';
import { execute, linearSql, qualify, select } from '../../storage/sql/statements.js';
import { findObjects, OWNER, readColumn } from './catalog.js';
import { syntax } from './syntax.js';

export const native = { auto: 'sequence' } as const;

export function sequence(name: ObjectName, increment?: bigint): CounterStore {
  return new OracleSequence({ findObjects, syntax }, name, increment);
}

export function ownSequence(column: StoredColumn): CounterStore {
  return new IdentitySequence(column);
}

class OracleSequence extends PlainSequence {
  protected override readonly noCycle = 'NOCYCLE';

  protected get nextValue(): string {
    return `${this.sql}.NEXTVAL`;
  }

  protected digitsAs(alias: string): string {
    return `(${TEN_DIGITS.map((digit) => `SELECT ${digit} AS n FROM DUAL`).join(' UNION ALL ')}) ${alias}`;
  }

  protected async readSettings(runner: QueryRunner): Promise<SequenceSettings> {
    const [row] = await select<
      Record<'step' | 'minimum' | 'maximum' | 'next_value' | 'cycle_flag' | 'cache_size', string>
    >(
      runner,
      `SELECT TO_CHAR(increment_by) AS step, TO_CHAR(min_value) AS minimum, TO_CHAR(max_value) AS maximum, TO_CHAR(last_number) AS next_value, cycle_flag, cache_size
         FROM all_sequences WHERE sequence_owner = ${OWNER} AND sequence_name = :2`,
      [this.home ?? null, this.name.name],
    );
    return {
      increment: row!.step,
      minimum: row!.minimum,
      maximum: row!.maximum,
      position: row!.next_value,
      cycles: row!.cycle_flag === 'Y',
      isExact: Number(row!.cache_size) === 0,
    };
  }

  async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    await execute(runner, `ALTER SEQUENCE ${this.sql} RESTART START WITH ${seed}`);
  }

  /** NOCACHE, so that the catalog shows the sequence's exact position. */
  createSql(start: CounterStart): string[] {
    const [head, tail] = [
      `CREATE SEQUENCE ${this.sql} START WITH `,
      ` INCREMENT BY ${this.increment ?? 1n} NOCACHE`,
    ];
    return [
      start.columns.length === 0
        ? `${head}${start.seed}${tail}`
        : aroundNumber(head, `${startSql(syntax, start)} INTO idgen_position FROM DUAL`, tail),
    ];
  }

  convertSql(move: Linear, increment: bigint): string[] {
    const owner =
      this.name.schema === undefined
        ? "SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA')"
        : syntax.literal(this.name.schema);
    const target = `${syntax.greatest('last_number', linearSql(syntax, move, 'last_number'))} INTO idgen_position FROM all_sequences WHERE sequence_owner = ${owner} AND sequence_name = ${syntax.literal(this.name.name)}`;
    // Oracle loses the restart value if the increment changes before the first NEXTVAL, so draw one in between.
    const afterwards = [
      `${syntax.literal(`SELECT ${this.nextValue} FROM DUAL`)} INTO idgen_position`,
      syntax.literal(`ALTER SEQUENCE ${this.sql} INCREMENT BY ${increment}`),
    ];
    return [aroundNumber(`ALTER SEQUENCE ${this.sql} RESTART START WITH `, target, '', afterwards)];
  }
}

/** An identity column's sequence. Unlike auto-increment, it does not move past ids that others insert. */
class IdentitySequence extends OracleSequence {
  private generation = '';
  private table?: ObjectName;

  constructor(private readonly column: StoredColumn) {
    super({ findObjects, syntax }, column.table);
  }

  override async inspect(runner: QueryRunner): Promise<CounterState> {
    const row = await readColumn(runner, this.column);
    if (!row) return { status: 'missing', onlyRow: false };
    if (typeof row === 'string') return unusable(unseenColumn(row).rejects!);
    if (row.identity_column !== 'YES')
      return unusable(
        'its column is no identity column. Make it one, or replace @PrimaryGeneratedColumn with @PrimaryColumn.',
      );
    this.table = { schema: row.owner, name: row.table_name };
    const hidden = (sequence: string): CounterState =>
      unusable(
        `this role cannot see the sequence of its identity column, which a grant on the table does not cover. As ${row.owner}, run GRANT SELECT ON ${sequence} TO the role, or use strategy: 'identity'.`,
      );
    if (row.sequence_name === null) return hidden('the sequence that USER_TAB_IDENTITY_COLS names');
    this.generation = row.generation_type!;
    this.wanted = { schema: row.owner, name: row.sequence_name, exact: true };
    const state = await super.inspect(runner);
    return state.status === 'missing' ? hidden(qualify(syntax, this.wanted)) : state;
  }

  override async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    const { name } = this.column;
    const table = this.table ?? this.column.table;
    await execute(
      runner,
      `ALTER TABLE ${qualify(syntax, table)} MODIFY (${syntax.quote(name)} GENERATED ${this.generation} AS IDENTITY (START WITH ${seed}))`,
    );
  }
}

/** Sequence statements take only constants, so a computed one goes through dynamic SQL. */
function aroundNumber(
  head: string,
  selection: string,
  tail: string,
  afterwards: string[] = [],
): string {
  const steps = [
    `${syntax.literal(head)} || idgen_position || ${syntax.literal(tail)}`,
    ...afterwards,
  ];
  return `DECLARE idgen_position number; BEGIN SELECT ${selection}; EXECUTE IMMEDIATE ${steps.join('; EXECUTE IMMEDIATE ')}; END;`;
}
