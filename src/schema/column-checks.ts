import type { DataSource, QueryRunner } from 'typeorm';
import { smallest } from '../common/integers.js';
import { dialectOf } from '../dialects/index.js';
import type { Finding } from '../generators/kind.js';
import {
  type ColumnPlan,
  type IdentityPlan,
  isWatched,
  type Mapping,
  runsOn,
} from '../planning/plan.js';
import {
  displayName,
  type ObjectName,
  type StoredColumn,
} from '../storage/counters/counter-store.js';
import type { Dialect } from '../storage/dialect.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import {
  capacityOf,
  type ColumnFacts,
  isDiverted,
  rewriteOf,
} from '../storage/sql/column-facts.js';
import { tableOf } from '../storage/sql/statements.js';
import { misfit, missingColumn, unfilledIdentity } from './column-misfit.js';

const NOTHING_MAPPED: Finding = {
  causeAndFix:
    'The data source has no entities, and no generator has a name. Check its `entities` option: a glob is relative to the working directory, and must match compiled files.',
  failsInserts: true,
};

/** A finding, with the property that it is about, if any. */
export interface ColumnFinding extends Finding {
  readonly label?: string;
}

/** Compares each generated column with what its table really does to a value. `place` chooses the schema. */
export async function checkColumns(
  dataSource: DataSource,
  mapping: Mapping,
  place: (table: ObjectName) => ObjectName = (table) => table,
): Promise<ColumnFinding[]> {
  const dialect = dialectOf(dataSource);
  if (!dialect) return [];
  if (dataSource.entityMetadatas.length + mapping.named.size === 0) return [NOTHING_MAPPED];
  const entities = [...mapping.entities.values()];
  if (entities.length === 0) return [];
  const runner = dataSource.createQueryRunner();
  try {
    const risks = await dialect.riskySettings?.(runner, {
      identity: entities.some((plan) => plan.identity),
      locksRows: entities.some(isWatched),
    });
    const columns = entities.flatMap(({ metadata, columns: plans, identity }) =>
      [...plans, ...(identity ? [identity] : [])].map((plan) => ({
        plan,
        stored: { table: place(tableOf(metadata)), name: plan.column.databaseName },
      })),
    );
    const found = await readTogether(
      dialect.syntax,
      runner,
      columns,
      async (reader, { plan, stored }) =>
        (await checkColumn(dialect, reader, plan, stored)).flatMap((finding) =>
          finding ? { ...finding, label: plan.label } : [],
        ),
    );
    return [...(risks ?? []).map((causeAndFix) => ({ causeAndFix })), ...found.flat()];
  } finally {
    await runner.release();
  }
}

async function checkColumn(
  dialect: Dialect,
  runner: QueryRunner,
  plan: ColumnPlan | IdentityPlan,
  stored: StoredColumn,
): Promise<(Finding | undefined)[]> {
  const { connection: dataSource } = runner;
  const facts = await dialect.inspectColumn(runner, stored);
  if (!facts) {
    const tables = await dialect.findObjects(runner, stored.table);
    return [
      missingColumn(
        stored,
        tables.some(({ name }) => name === stored.table.name),
      ),
    ];
  }
  if (!('source' in plan)) return [unfilledIdentity(facts)];
  plan.cannotRetry = facts.hidesDuplicates || facts.storage?.isTransactional === false;
  plan.isDiverted = plan.column.isGenerated && isDiverted(facts, stored);
  plan.isRewrittenOnUpdate =
    runsOn(plan, 'update') && showsRewriteOnUpdate(dataSource, facts, stored);
  const findings = [
    rejection(plan, facts, stored),
    rewriting(dataSource, plan, facts, stored),
    misfit(plan, facts),
    plan.source.checkColumn?.(plan.column, facts),
  ];
  takeOnLimits(dialect, plan, facts);
  return findings;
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
  // RETURNING shows only what a BEFORE trigger set. Without RETURNING, TypeORM reloads the row by its key.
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

/**
 * Whether to read the column back after an UPDATE. RETURNING costs no extra statement, so with it any
 * UPDATE trigger but an AFTER one counts, even if its text does not show that it sets the column.
 */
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

function takeOnLimits(
  { syntax }: Dialect,
  { codec, source, label }: ColumnPlan,
  facts: ColumnFacts,
): void {
  const real = capacityOf(facts.type);
  // Enforce the real size only where the server would silently cut a value. Other servers reject the
  // value themselves, so widening a column there needs no restart.
  codec!.narrow(syntax.types.clamps ? real : { precision: real.precision });
  const served = source.counter?.columns.find((other) => other.label === label);
  if (served?.limit !== undefined && !served.text)
    served.limit = smallest(served.limit, real.highest ?? served.limit);
}
