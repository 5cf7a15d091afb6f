import type {
  EntityManager,
  EntitySubscriberInterface,
  QueryRunner,
  TransactionCommitEvent,
} from 'typeorm';
import { getOrCreate, keepRecent } from '../../common/collections.js';
import type { IdGenError } from '../../common/errors.js';
import type { ValueSource } from '../../planning/plan.js';
import type { Dialect } from '../../storage/dialect.js';
import { WATCHES_ONLY } from '../../storage/sql/statements.js';
import type { Route, Routing } from '../../writing/routing.js';
import type { Transactions } from '../../writing/transactions.js';
import { isPerTenant, noSchema, REMEMBERED_TENANTS, type Tenant, type Tenants } from './tenants.js';

const CHANGES_SCHEMA = /(^|;)\s*(CREATE|DROP|ALTER)\s+(SCHEMA|TABLE)\s/i;

interface Found extends Route {
  /** Absent for the counters that all tenants share. */
  readonly tenant?: Tenant;
}

/**
 * Gives each call the counters of the tables that its own transaction resolves to. `currentSchema` is
 * only the cache key for that route, which carries an SQL condition that the write checks.
 */
export class TenantRouting implements Routing, EntitySubscriberInterface {
  readonly [WATCHES_ONLY] = true;
  readonly subscriber: EntitySubscriberInterface = this;
  private readonly routes = new Map<string | undefined, Map<ValueSource, Found>>();
  /** The tenants whose tables only the transaction that made them can see. */
  private readonly uncommitted = new WeakMap<QueryRunner, Map<string, Tenant>>();

  constructor(
    private readonly tenants: Tenants,
    private readonly dialect: Dialect,
    private readonly transactions: Transactions,
  ) {}

  known(source: ValueSource, context?: { readonly manager: EntityManager }): Route | undefined {
    if (!isPerTenant(source)) return source;
    if (context?.manager.queryRunner?.isTransactionActive) return undefined;
    const name = this.tenants.nameOf();
    if (name === undefined) return source;
    // A cached "this tenant has no table of its own" may be used only by a write that checks it again.
    const route = this.remembered(source);
    return route?.tenant && route;
  }

  async use<Result>(
    source: ValueSource,
    manager: EntityManager,
    isChecked: boolean,
    work: (route: Route) => Promise<Result>,
  ): Promise<Result> {
    if (!isPerTenant(source)) return work(source);
    const route = isChecked ? this.remembered(source) : this.known(source, { manager });
    try {
      if (route) return await work(route);
    } catch (error) {
      // The schema may have been dropped with its counter and created again, so look the route up afresh.
      if (route === source || (error as IdGenError).code !== 'COUNTER_MISSING') throw error;
    }
    return work(await this.find(source, manager.queryRunner));
  }

  last(source: ValueSource): Route {
    return (isPerTenant(source) && this.remembered(source)) || source;
  }

  forget(): void {
    this.routes.delete(this.tenants.nameOf());
  }

  /**
   * Clears the routes when this process changes a schema or table, so the next write does
   * not fail its check.
   */
  beforeQuery({ query }: { query: string }): void {
    if (CHANGES_SCHEMA.test(query) && !query.includes('idgen_')) this.routes.clear();
  }

  private remembered(source: ValueSource): Found | undefined {
    const route = this.routes.get(this.tenants.nameOf())?.get(source);
    return route?.tenant && !this.tenants.keeps(route.tenant) ? undefined : route;
  }

  private async find(source: ValueSource, runner: QueryRunner | undefined): Promise<Route> {
    const name = this.tenants.nameOf();
    const tables = [...new Set(source.uses!.flatMap(({ use }) => use.entity?.tableName ?? []))];
    const routes = keepRecent(
      this.routes,
      name,
      () => new Map<ValueSource, Found>(),
      REMEMBERED_TENANTS,
    );
    routes.delete(source);
    if (name === undefined && (!runner || tables.length === 0)) return source;
    const view = await (runner
      ? this.dialect.viewTenant!(runner, name, tables)
      : this.tenants.committedView(name!, tables));
    if (name !== undefined && !view.hasSchema && !(runner && view.reached.schema))
      throw noSchema(name);

    // Without the caller's connection, or if its `search_path` finds no table, go by the schema's name.
    const followsName =
      !runner || !view.reached.identity || view.named?.identity === view.reached.identity;
    const schema = followsName
      ? view.named && name
      : this.tenants.nameOf(view.reached.schema ?? null);
    const { generator, counter, onDuplicate } = source;
    if (schema === undefined) {
      if (runner && !view.named && view.reached.identity)
        routes.set(source, {
          generator,
          counter,
          onDuplicate,
          condition:
            view.conditionFor(view.reached.identity) +
            (view.reached.schema ? '' : ` AND ${view.conditionForNoSchema}`),
        });
      return source;
    }
    const identity = followsName ? view.named!.identity : view.reached.identity;
    if (runner?.isTransactionActive && (await this.isUncommitted(source, schema, tables, identity)))
      return this.uncommittedTenant(runner, schema).instances.get(source)!;
    const tenant = this.tenants.serving(schema, source, identity);
    const route = tenant.instances.get(source)!;
    // If the name and the `search_path` disagree, nothing is cached, and each call looks again.
    if (schema === name)
      routes.set(source, { ...route, tenant, condition: view.conditionFor(identity) });
    return route;
  }

  private async isUncommitted(
    source: ValueSource,
    schema: string,
    tables: string[],
    identity: string,
  ): Promise<boolean> {
    if (this.tenants.hasServed(schema, source, identity)) return false;
    return (await this.tenants.committedView(schema, tables)).named?.identity !== identity;
  }

  private uncommittedTenant(runner: QueryRunner, schema: string): Tenant {
    const made = getOrCreate(this.uncommitted, runner, () => new Map<string, Tenant>());
    // Rolling back to a savepoint may drop the tenant's counters too.
    this.transactions.onRollback(runner, () => made.delete(schema), { survivesCommit: true });
    return getOrCreate(made, schema, () => this.tenants.build(schema, runner));
  }

  afterTransactionCommit({ queryRunner }: TransactionCommitEvent): void {
    if (!queryRunner.isTransactionActive) this.uncommitted.delete(queryRunner);
  }
}
