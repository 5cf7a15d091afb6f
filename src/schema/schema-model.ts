import type { DataSource } from 'typeorm';
import { Optimizer } from '../allocation/optimizer.js';
import { IdGenError } from '../common/errors.js';
import { compareText } from '../common/text.js';
import type { CounterPlan, ServedColumn } from '../generators/counter/counter-catalog.js';
import type { SeriesPlan } from '../generators/gapless/gapless.generator.js';
import type { Resources, SupportTable } from '../generators/resources.js';
import type { Mapping } from '../planning/plan.js';
import type { CounterStore } from '../storage/counters/counter-store.js';
import type { Database } from '../storage/database.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { tableOf } from '../storage/sql/statements.js';
import { LedgerTable } from '../storage/tables/ledger-table.js';
import { IDENTITY_KEY } from './ledger.js';

/** Long enough to scan a large table, or to wait for the instance that does. */
export const SCHEMA_TIMEOUT_MS = 10 * 60_000;

/** Anything that fills columns by counting, and so can fall behind them. */
export interface Tracked {
  readonly key: string;
  readonly name: string;
  readonly kind: 'sequence' | 'table' | 'identity';
  readonly optimizer: Optimizer;
  readonly lowestId: bigint;
  readonly columns: readonly ServedColumn[];
  readonly plan?: CounterPlan;
  readonly identity?: ColumnMetadata;
  readonly store?: CounterStore;
}

/** All that one data source keeps in its database. */
export interface SchemaModel {
  readonly dataSource: DataSource;
  readonly database: Database;
  readonly ledger: LedgerTable;
  readonly counters: readonly CounterPlan[];
  readonly tracked: readonly Tracked[];
  readonly supportTables: readonly SupportTable[];
  readonly series: readonly SeriesPlan[];
}

/** Gives nothing when no generator needs the database. */
export function schemaModelOf(mapping: Mapping, resources: Resources): SchemaModel | undefined {
  const identities = new Map<ColumnMetadata, Tracked>();
  for (const { identity } of mapping.entities.values()) {
    if (!identity || identities.has(identity.column)) continue;
    const { label, column, codec } = identity;
    const served = {
      label,
      table: tableOf(column.entityMetadata),
      name: column.databaseName,
      limit: codec.highestNumber,
    };
    const optimizer = new Optimizer({ optimizer: 'none', size: 1, storedLastUsed: false });
    identities.set(column, {
      key: IDENTITY_KEY,
      name: `${served.table.name}.${served.name}`,
      kind: 'identity',
      optimizer,
      lowestId: 1n,
      columns: [served],
      identity: column,
    });
  }
  const { dataSource, dialect, tables } = resources;
  const database = dialect && identities.size > 0 ? resources.connect() : resources.database;
  if (!database) return undefined;
  const counters = [...resources.counters.plans.values()];
  return {
    dataSource,
    database,
    ledger: new LedgerTable(database, dataSource),
    counters,
    series: resources.series,
    tracked: [...counters.map(track), ...identities.values()],
    supportTables: [...tables].sort((left, right) => compareText(left.kind, right.kind)),
  };
}

/** The counters that `name` means: a generator's name, a counter's, or all. */
export function selectTracked(
  model: SchemaModel | undefined,
  name: string | undefined,
): readonly Tracked[] {
  const all = model?.tracked ?? [];
  const selected = all.filter(
    (tracked) => name === undefined || tracked.name === name || tracked.plan?.generators.has(name),
  );
  if (name === undefined || selected.length > 0) return selected;
  throw new IdGenError(
    'UNKNOWN_GENERATOR',
    `There is no counter "${name}". Use one of: ${all.map((tracked) => tracked.name).join(', ') || '(none is declared)'}.`,
  );
}

function track(plan: CounterPlan): Tracked {
  return { ...plan.spec, ...plan, plan };
}
