import type { QueryRunner } from 'typeorm';
import type { ObjectName } from '../counters/counter-store.js';
import type { Database } from '../database.js';
import { execute, insertIfAbsent, select } from '../sql/statements.js';
import { OwnTable } from './own-table.js';

export interface WorkerRow {
  readonly worker: number;
  /** Whether its lease has run out, by the database's clock. */
  readonly expired: boolean;
  /** The latest timestamp that any holder so far may have put into an id. */
  readonly reservedUntil: number;
}

export interface WorkerClaim {
  readonly worker: number;
  readonly holder: string;
  readonly leaseMs: number;
  readonly reservedUntil: number;
}

/** The leases of Snowflake worker numbers. */
export class WorkerTable extends OwnTable {
  constructor(database: Database, named: (name: string) => ObjectName) {
    super(
      database,
      named('idgen_workers'),
      'worker integer NOT NULL PRIMARY KEY, holder varchar(36) NOT NULL, expires_at bigint NOT NULL, reserved_until bigint NOT NULL',
    );
  }

  async list(runner: QueryRunner): Promise<WorkerRow[]> {
    const rows = await select<Record<string, unknown>>(
      runner,
      `SELECT worker, expires_at - ${this.syntax.nowMillis} AS remaining, reserved_until FROM ${this.table}`,
    );
    return rows.map((row) => ({
      worker: Number(row.worker),
      expired: Number(row.remaining) < 0,
      reservedUntil: Number(row.reserved_until),
    }));
  }

  /** Takes a worker number whose lease has expired, provided that its `reserved_until` is still `seen`. */
  async claim(runner: QueryRunner, claim: WorkerClaim, seen: number): Promise<boolean> {
    const { syntax, table } = this;
    await insertIfAbsent(this.database.dialect, runner, table, {
      worker: String(claim.worker),
      holder: "'-'",
      expires_at: '0',
      reserved_until: '0',
    });
    return this.update(
      runner,
      claim,
      `expires_at < ${syntax.nowMillis} AND reserved_until = ${seen}`,
      [],
    );
  }

  /** Sets the lease and the reservation of a number that is still this holder's. */
  renew(runner: QueryRunner, claim: WorkerClaim): Promise<boolean> {
    return this.update(runner, claim, `holder = ${this.syntax.parameter(2)}`, [claim.holder]);
  }

  private async update(
    runner: QueryRunner,
    claim: WorkerClaim,
    condition: string,
    parameters: unknown[],
  ): Promise<boolean> {
    const { syntax, table } = this;
    const { affected } = await execute(
      runner,
      `UPDATE ${table} SET holder = ${syntax.parameter(1)}, expires_at = ${syntax.nowMillis} + ${claim.leaseMs}, reserved_until = ${claim.reservedUntil} WHERE worker = ${claim.worker} AND ${condition}`,
      [claim.holder, ...parameters],
    );
    return affected === 1;
  }
}
