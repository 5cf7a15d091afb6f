import type { DataSource } from 'typeorm';
import { smallest } from '../common/integers.js';
import type { IdGenLogger } from '../common/logger.js';
import type { Problems } from '../common/problems.js';
import { dialectOf } from '../dialects/index.js';
import type { Finding } from '../generators/kind.js';
import { type ColumnPlan, isWatched, type Mapping, runsOn } from '../planning/plan.js';
import { displayName, type StoredColumn } from '../storage/counters/counter-store.js';
import type { Dialect } from '../storage/dialect.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import {
  capacityOf,
  type ColumnFacts,
  isDiverted,
  rewriteOf,
} from '../storage/sql/column-facts.js';
import { tableOf } from '../storage/sql/statements.js';

/** Compares each generated column with what its table really does to a value. */
export async function checkColumns(
  dataSource: DataSource,
  mapping: Mapping,
  problems: Problems,
  logger: IdGenLogger,
): Promise<void> {
  const dialect = dialectOf(dataSource);
  if (!dialect) return;
  const runner = dataSource.createQueryRunner();
  const warnings = new Set<string>();
  try {
    const identity = [...mapping.entities.values()].some((plan) => plan.identity);
    const locksRows = [...mapping.entities.values()].some(isWatched);
    for (const warning of (mapping.entities.size > 0 &&
      (await dialect.riskySettings?.(runner, { identity, locksRows }))) ||
      [])
      warnings.add(warning);
    const columns = [...mapping.entities.values()].flatMap(({ metadata, columns: plans }) =>
      plans.map((plan) => ({
        plan,
        stored: { table: tableOf(metadata), name: plan.column.databaseName },
      })),
    );
    const found = await readTogether(dialect.syntax, runner, columns, (reader, { stored }) =>
      dialect.inspectColumn(reader, stored),
    );
    for (const [index, { plan, stored }] of columns.entries()) {
      const facts = found[index];
      // A later migration may create the column.
      if (!facts) continue;
      plan.cannotRetry = facts.hidesDuplicates || facts.storage?.isTransactional === false;
      plan.isDiverted = plan.column.isGenerated && isDiverted(facts, stored);
      plan.isRewrittenOnUpdate =
        runsOn(plan, 'update') && showsRewriteOnUpdate(dataSource, facts, stored);
      const findings = [
        rejection(plan, facts, stored),
        rewriting(dataSource, plan, facts, stored),
        narrowing(dialect, plan, facts),
        plan.source.checkColumn?.(plan.column, facts),
      ];
      for (const { causeAndFix, isFatal } of findings.filter((finding) => finding !== undefined)) {
        if (isFatal) problems.add(plan.label, causeAndFix);
        else warnings.add(`${plan.label}: ${causeAndFix}`);
      }
    }
  } finally {
    await runner.release();
  }
  for (const warning of warnings) logger.warn(warning);
}

function rejection(
  { source, column }: ColumnPlan,
  { rejects, storage, isAlwaysIdentity }: ColumnFacts,
  { table }: StoredColumn,
): Finding | undefined {
  if (rejects && !(isAlwaysIdentity && column.isGenerated))
    return { causeAndFix: rejects, isFatal: true };
  if (!source.generator.transactional || storage?.isTransactional !== false) return undefined;
  return {
    causeAndFix: `a rollback would free a number and keep its row, since ${displayName(table)} ${storage.causeAndFix}`,
    isFatal: true,
  };
}

function rewriting(
  { driver }: DataSource,
  plan: ColumnPlan,
  facts: ColumnFacts,
  stored: StoredColumn,
): Finding | undefined {
  const rewrite = rewriteOf(facts, stored, 'INSERT');
  if (!rewrite) return undefined;
  const { name, timing } = rewrite.trigger;
  // RETURNING shows what happened before the insert. Without it, TypeORM reads the row by its key.
  plan.isRewritten =
    facts.mayRead &&
    (driver.isReturningSqlSupported('insert')
      ? timing === 'BEFORE'
      : !plan.column.isPrimary && timing !== 'INSTEAD');
  if (plan.isRewritten) return undefined;
  return {
    causeAndFix: `trigger or rule ${name} ${rewrite.isCertain ? 'replaces' : 'may replace'} the value, and the row's cannot be read back onto the object. Make it keep a value that is given, or remove the generator.`,
    isFatal: rewrite.isCertain,
  };
}

/** RETURNING costs no statement, so there any trigger counts, also one whose text hides what it sets. */
function showsRewriteOnUpdate(
  { driver }: DataSource,
  facts: ColumnFacts,
  stored: StoredColumn,
): boolean {
  if (!facts.mayRead) return false;
  return driver.isReturningSqlSupported('update')
    ? facts.triggers.some(({ timing, events }) => timing !== 'AFTER' && events.includes('UPDATE'))
    : !!rewriteOf(facts, stored, 'UPDATE');
}

function narrowing(
  { syntax }: Dialect,
  { codec, source, label, column }: ColumnPlan,
  facts: ColumnFacts,
): Finding | undefined {
  const { type } = codec!;
  const real = capacityOf(facts.type);
  const isNarrower =
    type.kind === 'integer'
      ? type.highest > (real.highest ?? type.highest)
      : type.kind === 'text' && type.length > (real.length ?? Infinity);
  // Elsewhere the server refuses by itself, and a column that is widened needs no restart.
  codec!.narrow(syntax.types.clamps ? real : { precision: real.precision });
  const served = source.counter?.columns.find((other) => other.label === label);
  if (served?.limit !== undefined && !served.text)
    served.limit = smallest(served.limit, real.highest ?? served.limit);
  // For the type Number, TypeORM converts whatever the driver gives.
  const isText =
    /^(int|smallint)/.test(type.name) &&
    column.type !== Number &&
    /^(bigint|numeric|decimal|char|varchar|text)/.test(facts.type);
  if (!isNarrower && !isText) return undefined;
  const effect = isNarrower ? 'holds less than' : 'may reload as text, unlike';
  return {
    causeAndFix: `its column is ${facts.type} in the database, which ${effect} the mapped ${type.name}. Change one of them to match, then restart.`,
  };
}
