import type { QueryRunner } from 'typeorm';
import { dialectOf } from '../../dialects/index.js';
import type { Database } from '../../storage/database.js';

// Under MariaDB's innodb_snapshot_isolation, a plain SELECT opens a snapshot, and the transaction then
// fails when it locks a row that has changed since. Plain TypeORM opens none, so neither may we.

export async function mustOpenNoSnapshot(runner: QueryRunner): Promise<boolean> {
  return (
    runner.isTransactionActive &&
    !!(await dialectOf(runner.connection)!.isolatesSnapshots?.(runner))
  );
}

/** For a read that must lock nothing, and needs none of the transaction's own changes. */
export async function readOutsideSnapshot<Result>(
  { session }: Database,
  runner: QueryRunner,
  purpose: string,
  read: (runner: QueryRunner) => Promise<Result>,
): Promise<Result> {
  return (await mustOpenNoSnapshot(runner)) ? session.run(purpose, read) : read(runner);
}
