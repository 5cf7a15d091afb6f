import type { DataSource } from 'typeorm';
import { ONE_BY_ONE, Optimizer } from '../allocation/optimizer.js';
import { compareText } from '../common/text.js';
import type { CounterPlan, ServedColumn } from '../generators/counter/counter-catalog.js';
import type { OwnCounts } from '../generators/own-counts.js';
import type { Resources, SupportTable } from '../generators/resources.js';
import type { Mapping } from '../planning/plan.js';
import type { CounterStore, ObjectName } from '../storage/counters/counter-store.js';
import type { Database } from '../storage/database.js';
import { tableOf } from '../storage/sql/statements.js';
import { LedgerTable } from '../storage/tables/ledger-table.js';
import { IDENTITY_KEY } from './ledger.js';

/** Anything that fills columns by counting, and so can fall behind them. */
export interface Tracked {
  readonly key: string;
  readonly name: string;
  readonly kind: 'sequence' | 'table' | 'identity';
  readonly optimizer: Optimizer;
  readonly lowestId: bigint;
  readonly columns: readonly ServedColumn[];
  readonly plan?: CounterPlan;
  /** Absent for an auto-increment column, which cannot fall behind its table. */
  readonly store?: CounterStore;
}

/** All that one data source keeps in its database. */
export interface SchemaModel {
  readonly dataSource: DataSource;
  readonly database: Database;
  /** Qualifies a name that has no schema with this model's schema. */
  readonly place: (name: ObjectName) => ObjectName;
  readonly ledger: LedgerTable;
  readonly counters: readonly CounterPlan[];
  readonly tracked: readonly Tracked[];
  readonly supportTables: readonly SupportTable[];
  readonly ownCounts: readonly OwnCounts[];
}

/** Gives nothing when no generator needs the database. */
export function schemaModelOf(mapping: Mapping, resources: Resources): SchemaModel | undefined {
  const { dataSource, dialect, tables, ownCounts } = resources;
  const identities = new Map(
    [...mapping.entities.values()].flatMap(({ identity }) =>
      identity ? [[identity.column, identity]] : [],
    ),
  );
  const database = dialect && identities.size > 0 ? resources.connect() : resources.database;
  if (!database) return undefined;
  const counters = [...resources.counters.plans.values()];
  return {
    dataSource,
    database,
    place: resources.place,
    ledger: new LedgerTable(database, (name) => resources.ownTable(name)),
    counters,
    ownCounts,
    tracked: [
      ...counters.map(track),
      ...[...identities.values()].map(({ label, column, codec }) =>
        trackIdentity(database, {
          label,
          table: resources.place(tableOf(column.entityMetadata)),
          name: column.databaseName,
          limit: codec.highestNumber,
        }),
      ),
    ],
    supportTables: [...tables].sort((left, right) => compareText(left.kind, right.kind)),
  };
}

export function trackIdentity({ dialect }: Database, column: ServedColumn): Tracked {
  return {
    key: IDENTITY_KEY,
    name: `${column.table.name}.${column.name}`,
    kind: 'identity',
    optimizer: new Optimizer(ONE_BY_ONE),
    lowestId: 1n,
    columns: [column],
    store: dialect.ownSequence?.(column),
  };
}

/** A column's own sequence needs no ledger entry, so using one changes nothing in the database. */
export function needsLedger({ counters }: SchemaModel): boolean {
  return counters.some(({ spec }) => spec.kind !== 'identity');
}

export function track(plan: CounterPlan): Tracked {
  return {
    ...plan.spec,
    ...plan,
    plan,
    key: plan.spec.kind === 'identity' ? IDENTITY_KEY : plan.key,
  };
}
