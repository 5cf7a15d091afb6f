import type { DataSource } from 'typeorm';
import type { IdGenOptions } from '../mapping/options.js';
import { isIntercepted } from '../persistence/typeorm-internals.js';
import { SchemaSetup } from '../schema/schema-setup.js';
import { AttachedService } from './attached.service.js';
import { type Host, planRuntime } from './runtime.js';

/** Plans, checks and hooks in. On a mistake it throws one report and leaves nothing open. */
export async function attach(
  dataSource: DataSource,
  options: IdGenOptions,
  { logger, provider }: Host,
): Promise<AttachedService> {
  const runtime = await planRuntime(dataSource, options, provider);
  const { schema, settings, problems, sources } = runtime;
  try {
    if (schema) await new SchemaSetup(schema, settings, logger).run(problems);
    if (dataSource.entityMetadatas.some(isIntercepted)) {
      problems.add(
        'data source',
        'it already has an id generator. Call forRoot or attachIdGen once for each data source.',
      );
    }
    problems.throwIfAny();
    return new AttachedService(runtime, logger);
  } catch (error) {
    await sources.close();
    throw error;
  }
}
