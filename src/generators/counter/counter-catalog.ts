import { isDeepStrictEqual } from 'node:util';
import type { DataSource } from 'typeorm';
import { Counter } from '../../allocation/counter.js';
import { type Arithmetic, Optimizer } from '../../allocation/optimizer.js';
import { getOrCreate } from '../../common/collections.js';
import type { Problems } from '../../common/problems.js';
import type {
  CounterLocation,
  CounterStore,
  StoredColumn,
} from '../../storage/counters/counter-store.js';
import { counterStore } from '../../storage/counters/row-store.js';
import type { Database } from '../../storage/database.js';
import { counterKey } from './object-names.js';

/** A column that holds a counter's ids. */
export interface ServedColumn extends StoredColumn {
  readonly label: string;
  /** TypeORM expects the database to fill it. */
  readonly isGenerated?: boolean;
  /** The highest id that it can hold, where that is known. */
  limit?: bigint;
  /** For a text column: how an id would be stored today. */
  render?(id: bigint): string;
}

export interface CounterPlan {
  readonly key: string;
  readonly spec: CounterSpec;
  readonly optimizer: Optimizer;
  readonly store: CounterStore;
  readonly counter: Counter;
  /** Who declared it: properties and generator names, for messages. */
  readonly users: string[];
  readonly generators: Set<string>;
  readonly columns: ServedColumn[];
}

/** One counter for each place in the database, however many generators name it. */
export class CounterCatalog {
  readonly plans = new Map<string, CounterPlan>();

  constructor(
    private readonly dataSource: DataSource,
    private readonly maxPrefetch: number,
    private readonly problems: Problems,
  ) {}

  use(database: Database, spec: CounterSpec, user: string): CounterPlan {
    const key = counterKey(this.dataSource, spec.location);
    const plan = getOrCreate(this.plans, key, () => this.create(database, key, spec));
    const first = plan.spec;
    if (!isDeepStrictEqual(first.arithmetic, spec.arithmetic) || first.lowestId !== spec.lowestId) {
      this.problems.add(
        user,
        `${spec.kind} ${spec.name} is used here with ${describe(spec)}, and by ${plan.users[0]} with ${describe(first)}. Give both the same settings, or a ${spec.kind} each.`,
      );
    } else if (!plan.users.includes(user)) {
      plan.users.push(user);
    }
    return plan;
  }

  private create(database: Database, key: string, spec: CounterSpec): CounterPlan {
    const optimizer = new Optimizer(spec.arithmetic);
    const store = counterStore(database, spec.location, optimizer.increment);
    const counter = new Counter({
      label: `${spec.kind} ${spec.name}`,
      store,
      optimizer,
      session: database.session,
      lowestId: spec.lowestId,
      maxPrefetch: this.maxPrefetch,
      timeoutMs: database.timeoutMs,
      isColumnsOwn: spec.kind === 'identity',
    });
    return { key, spec, optimizer, store, counter, users: [], generators: new Set(), columns: [] };
  }
}

export function describeArithmetic({
  optimizer,
  size,
  storedLastUsed,
}: CounterSpec['arithmetic']): string {
  return `${optimizer} blocks of ${size}${storedLastUsed ? ' and storedLastUsed' : ''}`;
}

function describe({ arithmetic, lowestId }: CounterSpec): string {
  return `${describeArithmetic(arithmetic)} from id ${lowestId}`;
}

/** A counter with every default filled in. */
export interface CounterSpec {
  readonly name: string;
  /** `identity` is the sequence that a serial or identity column already has. */
  readonly kind: 'sequence' | 'table' | 'identity';
  readonly location: CounterLocation;
  readonly arithmetic: Arithmetic;
  readonly lowestId: bigint;
  /** The position of a counter that we create. */
  readonly seed: bigint;
  /** A position that the Java application mishandles, and the effect if it finds the counter there. */
  readonly hazard?: { readonly position: bigint; readonly effect: 'duplicates' | 'fails' };
}
