import { Problems } from '../common/problems.js';
import { SCHEMA_TIMEOUT_MS } from '../storage/database.js';
import { type Review, reviewCounter } from './review.js';
import { describeRivals } from './rival-counters.js';
import { needsLedger, type SchemaModel } from './schema-model.js';

export interface MigrationStep {
  readonly description: string;
  readonly up: readonly string[];
  /** Empty for a step that creates a counter: after a drop, the next `up` would start that counter over. */
  readonly down: readonly string[];
  readonly needsDowntime?: boolean;
  /** What to make sure of before it runs. */
  readonly warning?: string;
}

/** The steps that bring the database in line with the mapping. Reads only. */
export function planMigration(model: SchemaModel): Promise<MigrationStep[]> {
  return model.database.session.run(
    'compare the counters with the mapping',
    async (runner) => {
      const problems = new Problems();
      const ledger = await model.ledger.read(runner);
      const steps: MigrationStep[] = [];
      if (!ledger && needsLedger(model))
        steps.push({
          description: `Create table ${model.ledger.label}.`,
          up: model.ledger.createSql(),
          down: [],
        });
      for (const { table } of model.supportTables) {
        if (!(await table.exists(runner)))
          steps.push({
            description: `Create table ${table.label}.`,
            up: table.createSql(),
            down: [],
          });
      }
      // TypeORM's own migrations make a serial column's sequence.
      for (const plan of model.counters.filter(({ spec }) => spec.kind !== 'identity')) {
        const review = await reviewCounter(model, runner, plan, ledger, true);
        if (review.verdict === 'unusable') problems.add(plan.users.join(', '), review.causeAndFix!);
        else if (review.verdict !== 'ready') steps.push(stepOf(review));
      }
      problems.throwIfAny();
      // Counters may share a table, and not every server can create one "if not exists".
      const seen = new Set<string>();
      const isNew = (sql: string): boolean =>
        !sql.startsWith('CREATE TABLE') || seen.size < seen.add(sql).size;
      return steps.map((step) => ({ ...step, up: step.up.filter(isNew) }));
    },
    SCHEMA_TIMEOUT_MS,
  );
}

function stepOf({ plan: { spec }, verdict, up, down, rivals }: Review): MigrationStep {
  const label = `${spec.kind === 'table' ? 'counter row' : 'sequence'} ${spec.name}`;
  if (verdict === 'unrecorded')
    return { description: `Record the settings of ${label}.`, up, down };
  if (verdict === 'missing' || verdict === 'missing-row')
    return {
      description: `Create ${label}.`,
      up,
      down,
      warning: rivals && `${label} does not exist. ${describeRivals(rivals)}`,
    };
  return {
    description: `Change ${label} to ${spec.arithmetic.optimizer} blocks of ${spec.arithmetic.size}.`,
    up,
    down,
    needsDowntime: true,
  };
}
