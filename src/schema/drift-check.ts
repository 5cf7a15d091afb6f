import type { QueryRunner } from 'typeorm';
import type { IdGenLogger } from '../common/logger.js';
import type { Problems } from '../common/problems.js';
import type { OwnCounts } from '../generators/own-counts.js';
import type { Settings } from '../planning/settings.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import { type Reading, readPosition } from './position.js';
import type { SchemaModel, Tracked } from './schema-model.js';
import { resyncCounter, statusOf } from './status.js';

type Query = <Result>(
  purpose: string,
  work: (runner: QueryRunner) => Promise<Result>,
) => Promise<Result>;

/** Compares counters with the rows that they fill, and warns, fails or resyncs as `onDrift` says. */
export class DriftCheck {
  constructor(
    private readonly model: SchemaModel,
    private readonly settings: Settings,
    private readonly logger: IdGenLogger,
    private readonly query: Query,
  ) {}

  async checkPositions(counters: readonly Tracked[], problems: Problems): Promise<void> {
    if (counters.length === 0) return;
    const readings = await this.query('compare the counters with their columns', (runner) =>
      readTogether(this.model.database.dialect.syntax, runner, counters, (reader, tracked) =>
        readPosition(this.model, reader, tracked),
      ),
    );
    for (const [index, tracked] of counters.entries())
      await this.judge(tracked, readings[index]!, problems);
  }

  private async judge(tracked: Tracked, reading: Reading, problems: Problems): Promise<void> {
    const { onDrift, warnAt } = this.settings;
    if (reading.warning && problems.isEmpty)
      this.logger.warn(`${(tracked.plan?.users ?? [tracked.name]).join(', ')}: ${reading.warning}`);
    const { state, problem, columns } = statusOf(tracked, reading, warnAt);
    if (state === 'drift' && onDrift === 'fail') problems.add(columns.join(', '), problem!);
    else if (state === 'drift' && onDrift === 'resync' && problems.isEmpty) {
      const { from, to } = await resyncCounter(this.model, tracked);
      this.logger.log(
        `Moved ${tracked.kind} ${tracked.name} from ${from} to ${to}, above its stored ids.`,
      );
    } else if (problem) this.logger[state === 'ok' ? 'log' : 'warn'](problem);
  }

  async checkCounts(counts: OwnCounts, problems: Problems): Promise<void> {
    const { onDrift } = this.settings;
    const { name } = counts;
    const trouble = await this.query(`compare ${name} with its columns`, (runner) =>
      counts.findDrift(runner),
    );
    if (!trouble) return;
    if (onDrift === 'fail') problems.add(trouble.columns.join(', '), trouble.problem!);
    else if (onDrift === 'warn' || !problems.isEmpty) this.logger.warn(trouble.problem!);
    else
      this.logger.log(
        `Moved ${(await counts.resync(false)).length} counts of ${name} past their stored numbers.`,
      );
  }
}
