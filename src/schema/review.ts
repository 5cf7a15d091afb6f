import { isDeepStrictEqual } from 'node:util';
import type { QueryRunner } from 'typeorm';
import { type Arithmetic, Optimizer } from '../allocation/optimizer.js';
import type { Linear } from '../common/integers.js';
import {
  type CounterPlan,
  describeArithmetic,
  type ServedColumn,
} from '../generators/counter/counter-catalog.js';
import type { CounterStart, CounterState } from '../storage/counters/counter-store.js';
import { evaluate, startSql } from '../storage/rows/stored-values.js';
import { type ColumnFacts, whyUnseen } from '../storage/sql/column-facts.js';
import { type CounterEntry, counterEntry, counterSubject, type Ledger } from './ledger.js';
import { describeRivals, findRivals, type Rivals } from './rival-counters.js';
import type { SchemaModel } from './schema-model.js';

/** How a counter in the database differs from its mapping, and the SQL that closes the gap. */
export interface Review {
  readonly plan: CounterPlan;
  readonly state: CounterState;
  readonly verdict:
    | 'ready'
    | 'unrecorded'
    | 'missing'
    | 'missing-row'
    /** Someone gave the sequence the new increment without moving it past the old blocks. */
    | 'altered'
    | 'changed'
    | 'unusable';
  readonly causeAndFix?: string;
  /** The counter is missing, and this role cannot see the rows whose ids it must start above. */
  readonly isBlind?: boolean;
  /** The counter is missing, and its tables have rows. */
  readonly rivals?: Rivals;
  readonly up: readonly string[];
  readonly down: readonly string[];
  /** For a changed or altered counter: maps its current position to a safe one. */
  readonly move?: Linear;
}

/** `record` allows the SQL to write to the ledger. `runsNow` says that this role is about to run that SQL. */
export async function reviewCounter(
  model: SchemaModel,
  runner: QueryRunner,
  plan: CounterPlan,
  ledger: Ledger | undefined,
  record: boolean,
  runsNow: boolean = false,
): Promise<Review> {
  const { key, spec, store, optimizer } = plan;
  const state = await store.inspect(runner);
  const recordSql = (arithmetic: Arithmetic): string[] =>
    record ? recordCounterSql(model, plan, arithmetic) : [];
  const base = { plan, state, up: [], down: [] };

  if (state.status === 'unusable')
    return { ...base, verdict: 'unusable', causeAndFix: state.causeAndFix };
  if (state.status === 'missing' && spec.kind === 'identity')
    return {
      ...base,
      verdict: 'unusable',
      causeAndFix: `column ${spec.name} does not exist. Run the migration that creates it first.`,
    };
  if (state.status === 'missing') {
    const columns = await existingColumns(model, runner, plan.columns);
    const { dialect } = model.database;
    let start: CounterStart = {
      seed: spec.seed,
      lowestId: spec.lowestId,
      reaches: columns.flatMap(({ facts }) => facts.ownCounter?.reach ?? []),
      // The script's guard fails if row-level security hides rows. So a table under a policy is empty if
      // the guard passes, and need not be read.
      columns: columns.filter(({ facts }) => !(runsNow && facts.isUnderPolicy)),
      positionAbove: optimizer.positionAbove,
    };
    if (runsNow && !dialect.withSchemaLock)
      start = {
        ...start,
        seed: (await evaluate(dialect.syntax, runner, startSql(dialect.syntax, start)))!,
        columns: [],
      };
    const create = [
      ...columns.flatMap(
        ({ table, facts }) => (facts.hasPolicies && dialect.guardReading?.(table)) || [],
      ),
      ...store.createSql(start),
    ];
    const unseen = columns.find(({ facts }) => whyUnseen(facts));
    const blind =
      unseen &&
      `${spec.kind} ${spec.name} does not exist, and must start above the rows of ${unseen.label}, but ${whyUnseen(unseen.facts)}. Run "nestjs-idgen migration" as a role that sees every row, or as that role:\n${script(create)}`;
    const rivals = runsNow ? undefined : await findRivals(model, runner, plan, columns);
    const advice = rivals ? `${describeRivals(rivals)} If none does, set` : 'Set';
    const causeAndFix = `${spec.kind} ${spec.name} does not exist. ${advice} schema: 'create', run "nestjs-idgen migration", or run:\n${script(create)}`;
    return {
      ...base,
      verdict: state.onlyRow ? 'missing-row' : 'missing',
      causeAndFix: blind ?? causeAndFix,
      isBlind: !!blind,
      rivals,
      up: [...recordSql(spec.arithmetic), ...create],
    };
  }

  if (state.negativeStart !== undefined && optimizer.increment !== optimizer.size)
    return {
      ...base,
      verdict: 'unusable',
      causeAndFix: `${spec.kind} ${spec.name} stands below zero, where ${spec.arithmetic.optimizer} has no blocks. Use a pooled optimizer, or allocationSize: 1.`,
    };
  plan.counter.follow(state);
  if (plan.columns.some(({ isGenerated }) => isGenerated)) {
    const { stride } = (await model.database.dialect.autoIncrementRules?.(runner)) ?? {};
    plan.counter.stride = stride?.step === 1n ? undefined : stride;
  }
  if (spec.kind === 'identity') return { ...base, verdict: 'ready' };
  const recorded = counterEntry(ledger, key)?.arithmetic;
  const former = formerArithmetic(recorded, state.increment, optimizer.increment);
  if (!former) return { ...base, verdict: 'unrecorded', up: recordSql(spec.arithmetic) };
  if (isDeepStrictEqual({ ...former }, { ...spec.arithmetic }))
    return { ...base, verdict: 'ready' };

  const old = new Optimizer(former);
  const altered = state.increment !== undefined && state.increment !== old.increment;
  const exact = optimizer.positionAfter(old);
  // The position of an altered sequence may be up to one old increment short.
  const move = altered ? { ...exact, add: exact.add + exact.multiply * old.increment } : exact;
  const up = [...store.convertSql(move, optimizer.increment), ...recordSql(spec.arithmetic)];
  const down = [
    ...store.convertSql(old.positionAfter(optimizer), old.increment),
    ...recordSql(former),
  ];
  if (altered) return { ...base, verdict: 'altered', up, down, move };

  const cause =
    state.increment !== undefined && state.increment !== optimizer.increment
      ? `has increment ${state.increment}, but allocationSize ${spec.arithmetic.size} with ${spec.arithmetic.optimizer} needs ${optimizer.increment}. Either set allocationSize: ${state.increment}${optimizer.increment === optimizer.size ? '' : ' and a pooled optimizer'}`
      : `was used with ${describeArithmetic(former)}, and is now mapped with ${describeArithmetic(spec.arithmetic)}, which would repeat ids. Either restore those settings`;
  const causeAndFix = `${spec.kind} ${spec.name} ${cause}, or stop every writer and run "nestjs-idgen migration", or in one transaction:\n${script(up)}`;
  return { ...base, verdict: 'changed', causeAndFix, up, down, move };
}

export function recordCounterSql(
  { ledger }: SchemaModel,
  { key, spec }: CounterPlan,
  arithmetic = spec.arithmetic,
): string[] {
  return ledger.recordSql(counterSubject(key), {
    location: spec.location,
    arithmetic,
  } satisfies CounterEntry);
}

function formerArithmetic(
  recorded: Arithmetic | undefined,
  found: bigint | undefined,
  wanted: bigint,
): Arithmetic | undefined {
  if (found === undefined || found === wanted) return recorded;
  if (recorded && new Optimizer(recorded).increment === found) return recorded;
  // Of the optimizers with this increment, pooled-lo's blocks reach highest.
  return {
    optimizer: found === 1n ? 'none' : 'pooled-lo',
    size: Number(found),
    storedLastUsed: false,
  };
}

/** The columns that exist, with their catalog facts. A table still to be created has no ids to stay above. */
export async function existingColumns(
  { database }: SchemaModel,
  runner: QueryRunner,
  columns: readonly ServedColumn[],
): Promise<(ServedColumn & { facts: ColumnFacts })[]> {
  const existing = [];
  for (const column of columns) {
    const facts = await database.dialect.inspectColumn(runner, column);
    if (facts) existing.push({ ...column, facts });
  }
  return existing;
}

export function script(statements: readonly string[]): string {
  // A PL/SQL block has its own semicolon, and ends with a slash.
  return statements
    .map((statement) => (statement.endsWith(';') ? `${statement}\n/` : `${statement};`))
    .join('\n');
}
