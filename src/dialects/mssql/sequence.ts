import type { QueryRunner } from 'typeorm';
import type { Linear } from '../../common/integers.js';
import type {
  CounterStart,
  CounterStore,
  ObjectName,
  StoredColumn,
} from '../../storage/counters/counter-store.js';
import {
  PlainSequence,
  type SequenceSettings,
  TEN_DIGITS,
} from '../../storage/counters/plain-sequence.js';
import { evaluate, startSql } from '../../storage/rows/stored-values.js';
import { execute, linearSql, qualify, select, singleQuoted } from '../../storage/sql/statements.js';
import { findObjects, lastIdentitySql, reachTable } from './catalog.js';
import { syntax } from './syntax.js';

export const native = { auto: 'identity' } as const;

export function sequence(name: ObjectName, increment?: bigint): CounterStore {
  return new MssqlSequence({ findObjects, syntax }, name, increment);
}

export async function setAutoIncrement(
  runner: QueryRunner,
  column: StoredColumn,
  position: bigint,
): Promise<void> {
  const { table } = (await reachTable(runner, column.table)) ?? column;
  // After RESEED, a table that never had a row starts at the given value, and any other table just after it.
  const isUsed = (await evaluate(syntax, runner, lastIdentitySql(table))) !== undefined;
  await execute(
    runner,
    `DBCC CHECKIDENT (${syntax.literal(qualify(syntax, table))}, RESEED, ${isUsed ? position - 1n : position})`,
  );
}

/** last_used_value, from SQL Server 2017, is null until a value is drawn. */
const POSITION =
  'CAST(o.current_value AS decimal(38)) + CASE WHEN o.last_used_value IS NULL THEN 0 ELSE CAST(o.increment AS decimal(38)) END';

class MssqlSequence extends PlainSequence {
  protected get nextValue(): string {
    return `NEXT VALUE FOR ${this.sql}`;
  }

  /** NEXT VALUE FOR is not allowed in a statement with UNION. */
  protected digitsAs(alias: string): string {
    return `(VALUES (${TEN_DIGITS.join('), (')})) AS ${alias} (n)`;
  }

  protected async readSettings(runner: QueryRunner): Promise<SequenceSettings> {
    const [row] = await select<
      Record<'step' | 'minimum' | 'maximum' | 'next_value' | 'is_cycling', string>
    >(
      runner,
      `SELECT ${syntax.asText('o.increment')} AS step, ${syntax.asText('o.minimum_value')} AS minimum, ${syntax.asText('o.maximum_value')} AS maximum, ${syntax.asText(POSITION)} AS next_value, o.is_cycling
         FROM sys.sequences o JOIN sys.schemas s ON s.schema_id = o.schema_id
        WHERE s.name = COALESCE(@0, SCHEMA_NAME()) AND o.name = @1`,
      [this.home ?? this.name.schema ?? null, this.name.name],
    );
    return {
      increment: row!.step,
      minimum: row!.minimum,
      maximum: row!.maximum,
      position: row!.next_value,
      cycles: !!Number(row!.is_cycling),
      isExact: true,
    };
  }

  async restart(runner: QueryRunner, seed: bigint): Promise<void> {
    await execute(runner, `ALTER SEQUENCE ${this.sql} RESTART WITH ${seed}`);
  }

  createSql(start: CounterStart): string[] {
    const [head, tail] = [
      `CREATE SEQUENCE ${this.sql} START WITH `,
      ` INCREMENT BY ${this.increment ?? 1n}`,
    ];
    return [
      start.columns.length === 0
        ? `${head}${start.seed}${tail}`
        : aroundNumber(head, startSql(syntax, start), tail),
    ];
  }

  convertSql(move: Linear, increment: bigint): string[] {
    const position = `(SELECT CAST(${POSITION} AS bigint) AS next_value FROM sys.sequences o WHERE o.object_id = OBJECT_ID(${syntax.literal(this.sql)})) standing`;
    const target = `(SELECT ${syntax.greatest('next_value', linearSql(syntax, move, 'next_value'))} FROM ${position})`;
    return [
      aroundNumber(
        `ALTER SEQUENCE ${this.sql} RESTART WITH `,
        target,
        ` INCREMENT BY ${increment}`,
      ),
    ];
  }
}

/** Sequence statements take only constants. The outer EXEC keeps the variable out of a script's batch. */
function aroundNumber(head: string, expression: string, tail: string): string {
  const batch = `DECLARE @statement nvarchar(max) = ${syntax.literal(head)} + ${syntax.asText(expression)} + ${syntax.literal(tail)}; EXEC (@statement)`;
  return `EXEC (N${singleQuoted(batch)})`;
}
