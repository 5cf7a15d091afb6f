import type { QueryRunner } from 'typeorm';
import { keepRecent } from '../../common/collections.js';
import { IdGenError, invalidArgument } from '../../common/errors.js';
import { Problems } from '../../common/problems.js';
import { ignore } from '../../common/time-limit.js';
import { show } from '../../declarations/option-rules.js';
import { Resources } from '../../generators/resources.js';
import type { Mapping, ValueSource } from '../../planning/plan.js';
import type { Settings } from '../../planning/settings.js';
import { type SchemaModel, schemaModelOf } from '../../schema/schema-model.js';
import type { Dialect, TenantView } from '../../storage/dialect.js';
import { tableOf } from '../../storage/sql/statements.js';
import type { Route } from '../../writing/routing.js';

/** Beyond this many tenants, the least recently used loses its cached ids, and is checked again on next use. */
export const REMEMBERED_TENANTS = 1000;

/** One schema's own counters and series, built as the data source's were. */
export interface Tenant {
  readonly resources: Resources;
  readonly schema: SchemaModel;
  readonly instances: Map<ValueSource, Route>;
  /** The identity of the tables that each source has been used for. */
  readonly identities: Map<ValueSource, string>;
}

/** The counters of each schema that has been used. */
export class Tenants {
  private readonly tenants = new Map<string, Tenant>();

  constructor(
    private readonly runtime: { settings: Settings; mapping: Mapping; resources: Resources },
    private readonly prepare: (schema: SchemaModel) => void = ignore,
  ) {}

  get all(): Tenant[] {
    return [...this.tenants.values()];
  }

  /** Validates a tenant's schema name. Returns undefined for the data source's own schema. */
  nameOf(name: unknown = this.runtime.settings.currentSchema?.()): string | undefined {
    const { dataSource, dialect } = this.runtime.resources;
    if (name == null || name === dataSource.driver.schema) return undefined;
    if (typeof name === 'string' && /^[^\0]+$/.test(name) && dialect?.viewTenant) return name;
    throw invalidArgument(
      `${show(name)} is not the name of a PostgreSQL schema. Give text, or undefined for the data source's own.`,
    );
  }

  /** A schema's committed state, read outside the caller's transaction. */
  committedView(name: string, tables: readonly string[] = []): Promise<TenantView> {
    const { dialect, session } = this.runtime.resources.connect();
    return session.run('look for a schema', (runner) => dialect.viewTenant!(runner, name, tables));
  }

  /** The tenant, after checking that its schema exists: a name from a request must not create anything. */
  async confirmed(wanted?: unknown): Promise<Tenant | undefined> {
    const name = this.nameOf(wanted);
    if (name === undefined) return undefined;
    if (!this.tenants.has(name) && !(await this.committedView(name)).hasSchema)
      throw noSchema(name);
    return this.get(name);
  }

  /** The tenant for `name`. It is rebuilt if `source` last served other tables under that name. */
  serving(name: string, source: ValueSource, identity: string): Tenant {
    if ((this.tenants.get(name)?.identities.get(source) ?? identity) !== identity)
      this.tenants.delete(name);
    const tenant = this.get(name);
    tenant.identities.set(source, identity);
    return tenant;
  }

  hasServed(name: string, source: ValueSource, identity: string): boolean {
    return this.tenants.get(name)?.identities.get(source) === identity;
  }

  /** Whether `tenant` is still the cached one for its schema. If so, marks it as recently used. */
  keeps(tenant: Tenant): boolean {
    const name = tenant.resources.schema!;
    return this.tenants.get(name) === tenant && !!this.get(name);
  }

  forget(): void {
    this.tenants.clear();
  }

  build(name: string, creator?: QueryRunner): Tenant {
    const { mapping, resources: own } = this.runtime;
    const resources = resourcesWithin(own, name, creator);
    const instances = new Map<ValueSource, Route>();
    for (const source of mapping.sources.filter(isPerTenant))
      for (const { kind, definition, use } of source.uses!)
        instances.set(source, kind.create!(definition, resources, use) as Route);
    const schema = schemaModelOf(mapping, resources)!;
    this.prepare(schema);
    return { resources, schema, instances, identities: new Map() };
  }

  private get(name: string): Tenant {
    return keepRecent(this.tenants, name, () => this.build(name), REMEMBERED_TENANTS);
  }
}

/**
 * Empty resources for a tenant's schema, on the same connections. With `creator`, they use only
 * that runner, whose transaction has made the tenant's tables and alone sees them.
 */
function resourcesWithin(own: Resources, schema: string, creator?: QueryRunner): Resources {
  const tenant = new Resources(own.dataSource, own.settings, new Problems(), own.logger, schema);
  if (!creator) return Object.assign(tenant, { database: own.connect() });
  const database = tenant.connect();
  database.session.borrow(creator);
  // No schema lock: it would be held until that transaction ends, and nobody else sees these tables yet.
  const dialect: Dialect = { ...database.dialect, withSchemaLock: (_, work) => work() };
  return Object.assign(tenant, { database: { ...database, dialect } });
}

export function noSchema(name: string): IdGenError {
  return new IdGenError(
    'COUNTER_MISSING',
    `There is no schema ${show(name)}. Create it, or check what currentSchema returns.`,
  );
}

/** A table with an explicit schema is shared by all tenants, so its counter must be shared too. */
export function isPerTenant({ isPerSchema, isCustom, uses = [] }: ValueSource): boolean {
  return (
    !!isPerSchema &&
    !isCustom &&
    uses.every(({ use: { entity } }) => !entity || tableOf(entity).schema === undefined)
  );
}
