import type { IdGenLogger } from '../common/logger.js';
import { adoption } from '../features/adoption/adoption.js';
import { fastWrites } from '../features/bulk/fast-insert.js';
import { Numbering } from '../features/numbering/numbering.js';
import { routeCheck } from '../features/tenants/route-check.js';
import { TenantRouting } from '../features/tenants/tenant-routing.js';
import { Tenants } from '../features/tenants/tenants.js';
import type { SchemaModel } from '../schema/schema-model.js';
import { SchemaSetup } from '../schema/schema-setup.js';
import { Pipeline, type PipelineParts } from '../writing/pipeline.js';
import { ONE_SCHEMA } from '../writing/routing.js';
import { Transactions } from '../writing/transactions.js';
import { ValueRecords } from '../writing/value-records.js';
import type { Monitor } from './monitor.js';
import type { Runtime } from './runtime.js';

/** A runtime with the objects that serve its writes. */
export interface Assembly {
  readonly runtime: Runtime;
  readonly pipeline: Pipeline;
  readonly tenants: Tenants;
  /** The data source's own schema, and those of the tenants in use. */
  readonly schemas: () => SchemaModel[];
}

interface Collaborators extends Pick<PipelineParts, 'bindings' | 'admit'> {
  readonly logger: IdGenLogger;
  readonly monitor: Monitor;
}

export function assemble(
  runtime: Runtime,
  { logger, monitor, bindings, admit }: Collaborators,
): Assembly {
  const { settings, mapping, resources } = runtime;
  const tenants = new Tenants(runtime, (schema) => {
    new SchemaSetup(schema, settings, logger).defer({ checksDrift: settings.schema !== 'none' });
    monitor.follow(schema.counters);
  });
  const schemas = (): SchemaModel[] =>
    [runtime, ...tenants.all].flatMap(({ schema }) => schema ?? []);
  monitor.watch(() => schemas().flatMap(({ counters }) => counters), settings.warnAt);

  const transactions = new Transactions(settings.timeoutMs);
  const routing =
    settings.currentSchema && resources.dialect?.viewTenant
      ? new TenantRouting(tenants, resources.dialect, transactions)
      : ONE_SCHEMA;
  const pipeline = new Pipeline({
    plans: mapping.entities,
    features: [
      ...(routing === ONE_SCHEMA ? [] : [routeCheck]),
      adoption,
      new Numbering(),
      ...(settings.fastWrites ? [fastWrites] : []),
    ],
    records: new ValueRecords(),
    database: resources.database,
    transactions,
    routing,
    bindings,
    admit,
    onDuplicate({ source, label }, isOwn) {
      const { counter, onDuplicate } = routing.last(source);
      onDuplicate?.();
      if (counter && isOwn) monitor.collided(counter, label);
    },
  });
  return { runtime, pipeline, tenants, schemas };
}
