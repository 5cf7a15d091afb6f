import type { QueryRunner } from 'typeorm';
import type { Problems } from '../common/problems.js';
import type { CounterStatus, ResyncResult } from '../common/reports.js';
import type { StoredColumn } from '../storage/counters/counter-store.js';

/** Counters that a kind manages itself, and that can fall behind the stored rows. */
export interface OwnCounts {
  readonly name: string;
  /** Adds the mistakes that start-up must refuse. */
  check(runner: QueryRunner, problems: Problems): Promise<void>;
  /** Resolves to `undefined` if no counter is behind the newest rows. */
  findDrift(runner: QueryRunner): Promise<CounterStatus | undefined>;
  resync(dryRun: boolean): Promise<ResyncResult[]>;
  /** The columns that it fills. */
  readonly storedIn: readonly (StoredColumn & { readonly label: string })[];
  /** Forgets every count. For tests. */
  reset(runner: QueryRunner): Promise<void>;
}
