import type { DataSource } from 'typeorm';
import { IdGenError, messageOf } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import { Problems } from '../common/problems.js';
import { Resources } from '../generators/resources.js';
import { GeneratorRegistry } from '../planning/generator-registry.js';
import type { Mapping } from '../planning/plan.js';
import { Planner } from '../planning/planner.js';
import type { Settings } from '../planning/settings.js';
import { checkColumns } from '../schema/column-checks.js';
import { type SchemaModel, schemaModelOf } from '../schema/schema-model.js';
import { SchemaSetup } from '../schema/schema-setup.js';
import type { ObjectName } from '../storage/counters/counter-store.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import { probeNumberTypes } from '../storage/sql/probes.js';
import { tableOf } from '../storage/sql/statements.js';
import { ledgerName } from '../storage/tables/ledger-table.js';
import { KINDS } from './kinds.js';
import { type IdGenOptions, settingsOf } from './options.js';

/** One data source's plans and counters, before anything is checked in the database or hooked in. */
export interface Runtime {
  readonly settings: Settings;
  readonly mapping: Mapping;
  readonly resources: Resources;
  readonly schema?: SchemaModel;
  readonly problems: Problems;
}

/** `features` are the generators of Nest's feature modules. */
export async function planRuntime(
  dataSource: DataSource,
  options: IdGenOptions,
  logger: IdGenLogger,
  features: readonly IdGenOptions['generators'][] = [],
): Promise<Runtime> {
  const problems = new Problems();
  const settings = settingsOf(options, dataSource.options.synchronize, problems);
  if (!dataSource.isInitialized) {
    problems.add('data source', 'it is not initialized. Await dataSource.initialize() first.');
    problems.throwIfAny();
  }
  const resources = new Resources(dataSource, settings, problems, logger);
  if (settings.currentSchema && !resources.dialect?.viewTenant)
    problems.add('options', 'currentSchema needs PostgreSQL. Use a data source for each tenant.');
  const registry = new GeneratorRegistry(KINDS, [settings.generators, ...features], problems);
  const numberTypes = await probeNumberTypes(dataSource, resources.dialect?.syntax);
  const mapping = new Planner(resources, registry, numberTypes).plan(settings.columns);
  return { settings, mapping, resources, schema: schemaModelOf(mapping, resources), problems };
}

/** The start-up checks. Throws one report of all that is wrong. */
export async function checkRuntime(runtime: Runtime, logger: IdGenLogger): Promise<void> {
  try {
    await findProblems(runtime, logger);
  } catch (cause) {
    if (cause instanceof IdGenError) throw cause;
    throw new IdGenError(
      'DATABASE_FAILED',
      `Could not read the database's catalog at start-up: ${messageOf(cause).split('\n')[0]}. On an emulator such as pg-mem, set schema: 'none'.`,
      { cause },
    );
  }
  runtime.problems.throwIfAny();
}

async function findProblems(
  { schema, settings, mapping, resources, problems }: Runtime,
  logger: IdGenLogger,
): Promise<void> {
  const { dataSource, dialect } = resources;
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
  if (checks) await checkColumns(dataSource, mapping, problems, logger);
  // Even with no generator left, a column whose decorator was removed must be raised above the ids that we gave out.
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
    const tables = [...mapping.entities.values()].map(({ metadata }) => tableOf(metadata));
    // Among tenants, the data source's own schema may hold nothing.
    const isUnused =
      checks && settings.currentSchema && tables.length > 0 && !(await anyExists(tables));
    if (isUnused) setup.defer({ checksDrift: true });
    else await setup.run(problems);
  }
}

/** After the schema has changed, each counter is checked, and made, on its next use. */
export function deferChecks({ schema, settings, resources }: Runtime, logger: IdGenLogger): void {
  if (!schema) return;
  resources.forget();
  new SchemaSetup(schema, settings, logger).defer();
}

/** The database was dropped, and with it all that an adopted key had counted. */
export async function startOver(runtime: Runtime, logger: IdGenLogger): Promise<void> {
  const { schema, settings } = runtime;
  if (!schema) return;
  const counters = schema.counters.filter(({ columns }) =>
    columns.some(({ isGenerated }) => isGenerated),
  );
  for (const { counter, columns } of counters)
    if (columns.every(({ isGenerated }) => isGenerated))
      await counter.restart(() => Promise.resolve(true));
  deferChecks(runtime, logger);
  // `synchronize` makes the table again, so the counter that replaces its auto-increment is made again too.
  new SchemaSetup(
    { ...schema, counters, supportTables: [] },
    { ...settings, schema: 'create' },
    logger,
  ).defer();
}
