import type { DataSource } from 'typeorm';
import { Problems } from '../common/problems.js';
import { Resources } from '../generators/resources.js';
import { GeneratorRegistry } from '../planning/generator-registry.js';
import { type IdGenOptions, type Settings, settingsOf } from '../planning/options.js';
import type { Mapping } from '../planning/plan.js';
import { Planner } from '../planning/planner.js';
import { type SchemaModel, schemaModelOf } from '../schema/schema-model.js';
import { probeNumberTypes } from '../storage/sql/probes.js';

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
  features: readonly IdGenOptions['generators'][] = [],
): Promise<Runtime> {
  const problems = new Problems();
  const settings = settingsOf(options, dataSource.options.synchronize, problems);
  if (!dataSource.isInitialized) {
    problems.add('data source', 'it is not initialized. Await dataSource.initialize() first.');
    problems.throwIfAny();
  }
  const resources = new Resources(dataSource, settings, problems);
  const planner = new Planner(
    resources,
    await probeNumberTypes(dataSource, resources.dialect?.syntax),
  );
  const mapping = planner.plan(
    new GeneratorRegistry([settings.generators, ...features], problems),
    settings.columns,
  );
  return { settings, mapping, resources, schema: schemaModelOf(mapping, resources), problems };
}
