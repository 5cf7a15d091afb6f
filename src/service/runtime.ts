import type { DataSource } from 'typeorm';
import type { IdGenLogger } from '../common/logger.js';
import { Problems } from '../common/problems.js';
import { dialectOf } from '../dialects/index.js';
import { probeNumberTypes } from '../dialects/shared/probes.js';
import { CustomGenerators, type GeneratorProvider } from '../mapping/custom-generators.js';
import { faultsIn } from '../mapping/option-checks.js';
import { OptionsRules } from '../mapping/option-rules.js';
import { type IdGenOptions, type Settings, withDefaults } from '../mapping/options.js';
import { type Mapping, Planner } from '../mapping/planner.js';
import { SourceFactory } from '../mapping/source-factory.js';
import { type SchemaModel, schemaModelOf } from '../schema/schema-model.js';

/** What a host supplies: Nest, a script or the command. */
export interface Host {
  readonly logger: IdGenLogger;
  readonly provider: GeneratorProvider;
}

/** One data source's plans and counters, before anything is checked in the database or hooked in. */
export interface Runtime {
  readonly dataSource: DataSource;
  readonly settings: Settings;
  readonly mapping: Mapping;
  readonly sources: SourceFactory;
  readonly custom: CustomGenerators;
  readonly schema?: SchemaModel;
  readonly problems: Problems;
}

export async function planRuntime(
  dataSource: DataSource,
  options: IdGenOptions,
  provider: GeneratorProvider,
): Promise<Runtime> {
  const problems = new Problems();
  const valid: Record<string, unknown> = { ...options };
  for (const { option = '', causeAndFix } of faultsIn(OptionsRules, options)) {
    problems.add('options', causeAndFix);
    // Its default stands in, so that the rest can still be checked.
    delete valid[option];
  }
  if (!dataSource.isInitialized) {
    problems.add(
      'data source',
      'it is not initialized. Await dataSource.initialize() first, and do not use manualInitialization.',
    );
    problems.throwIfAny();
  }
  const settings = withDefaults(valid, dataSource.options.synchronize);
  const numberTypes = await probeNumberTypes(dataSource, dialectOf(dataSource)?.syntax);
  const custom = new CustomGenerators(provider);
  const sources = new SourceFactory(dataSource, settings, custom, problems);
  const mapping = new Planner(dataSource, settings, numberTypes, sources, problems).plan();
  return {
    dataSource,
    settings,
    mapping,
    sources,
    custom,
    schema: schemaModelOf(dataSource, mapping, sources),
    problems,
  };
}
