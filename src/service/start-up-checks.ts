import { IdGenError, messageOf } from '../common/errors.js';
import type { Resources } from '../generators/resources.js';
import type { Mapping } from '../planning/plan.js';
import type { Settings } from '../planning/settings.js';
import { checkColumns } from '../schema/column-checks.js';
import { type SchemaModel, schemaModelOf } from '../schema/schema-model.js';
import { SchemaSetup } from '../schema/schema-setup.js';
import type { ObjectName } from '../storage/counters/counter-store.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import { tableOf } from '../storage/sql/statements.js';
import { ledgerName } from '../storage/tables/ledger-table.js';

interface Checked {
  readonly settings: Settings;
  readonly mapping: Mapping;
  readonly resources: Resources;
  readonly schema?: SchemaModel;
}

/** Compares the plans with the database. Throws one report of all that is wrong. */
export async function checkAtStart(runtime: Checked): Promise<void> {
  try {
    await findProblems(runtime);
  } catch (cause) {
    if (cause instanceof IdGenError) throw cause;
    throw new IdGenError(
      'DATABASE_FAILED',
      `Could not read the database's catalog at start-up: ${messageOf(cause).split('\n')[0]}. On an emulator such as pg-mem, set schema: 'none'.`,
      { cause },
    );
  }
  runtime.resources.problems.throwIfAny();
}

async function findProblems({ schema, settings, mapping, resources }: Checked): Promise<void> {
  const { dataSource, dialect, problems, logger } = resources;
  const anyExists = async (names: ObjectName[]): Promise<boolean> => {
    const runner = dataSource.createQueryRunner();
    const found = await readTogether(dialect!.syntax, runner, names, dialect!.findObjects).finally(
      () => runner.release(),
    );
    return found.flat().length > 0;
  };
  if (dialect?.preview && schema)
    logger.warn(
      `Support for ${dialect.preview} is a preview that has not run on the vendor's server. Try it on a copy of your database first.`,
    );
  const checks = !!dialect && settings.schema !== 'none' && (!dialect.preview || !!schema);
  const tables = [...mapping.entities.values()].map(({ metadata }) => tableOf(metadata));
  // With a schema for each tenant, the data source's own schema may have no tables.
  const isUnused =
    checks && settings.currentSchema && tables.length > 0 && !(await anyExists(tables));
  const warnings = new Set<string>();
  for (const { label, causeAndFix, isFatal, failsInserts } of checks
    ? await checkColumns(dataSource, mapping)
    : [])
    if (isFatal) problems.add(label!, causeAndFix);
    else if (!(isUnused && failsInserts))
      warnings.add(label ? `${label}: ${causeAndFix}` : causeAndFix);
  for (const warning of warnings) logger.warn(warning);
  // Even with no generator left, a column whose decorator was removed needs its auto-increment raised
  // above the ids that we gave out.
  if (
    checks &&
    !schema &&
    dataSource.entityMetadatas.some(({ generatedColumns }) => generatedColumns.length > 0) &&
    (await anyExists([ledgerName(dataSource)]))
  ) {
    resources.connect();
    schema = schemaModelOf(mapping, resources);
  }
  if (schema) {
    const setup = new SchemaSetup(schema, settings, logger);
    if (isUnused) setup.defer({ checksDrift: true });
    else await setup.run(problems);
  }
}
