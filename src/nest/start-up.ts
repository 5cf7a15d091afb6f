import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DataSource } from 'typeorm';
import { IdGenError } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import { withTimeLimit } from '../common/time-limit.js';
import { declaredProperties } from '../declarations/declarations.js';
import { holdWrites } from '../typeorm/held-writes.js';

/** The default of `timeoutMs`. The configured value is unknown while the options are still awaited. */
const OPTIONS_TIMEOUT_MS = 10_000;

/**
 * Nest injects a data source into the application's factories at the same time as into ours, and theirs
 * may write at once. This provider is created earlier, and holds such writes until start-up is done.
 */
export class StartUp {
  private readonly release: () => void;
  private starting?: {
    dataSource: DataSource;
    options: Promise<unknown>;
    started: Promise<unknown>;
  };
  private hasOptions = false;

  constructor(logger: IdGenLogger) {
    this.release = holdWrites((dataSource, target) => this.admit(dataSource, target), logger);
  }

  run<Options, Result>(
    dataSource: DataSource,
    options: Promise<Options>,
    start: (options: Options) => Promise<Result>,
  ): Promise<Result> {
    const started = options
      .then((known) => {
        this.hasOptions = true;
        return start(known);
      })
      .finally(this.release);
    this.starting = { dataSource, options, started };
    return started;
  }

  private async admit(dataSource: DataSource, target: unknown): Promise<boolean> {
    // After one turn of the event loop, `run` has been called, if this is our data source and injectable.
    await nextTurn();
    const { starting } = this;
    if (starting?.dataSource !== dataSource) return false;
    // Let the write through, since the options' factory may itself be waiting for it.
    if (!this.hasOptions && !reachesGenerator(dataSource, target)) return false;
    await withTimeLimit(starting.options, OPTIONS_TIMEOUT_MS, optionsTimeout);
    await starting.started;
    return true;
  }
}

/** Whether an entity, or one that it cascades to, has a decorator of ours. */
function reachesGenerator(dataSource: DataSource, target: unknown): boolean {
  if (!target || !dataSource.hasMetadata(target as string)) return false;
  const reached = new Set([dataSource.getMetadata(target as string)]);
  for (const { relations } of reached)
    for (const { isCascadeInsert, inverseEntityMetadata } of relations)
      if (isCascadeInsert) reached.add(inverseEntityMetadata);
  return [...reached]
    .flatMap(({ target: type, allEmbeddeds }) => [
      type,
      ...allEmbeddeds.map((embedded) => embedded.type),
    ])
    .some((type) => declaredProperties(type).size > 0);
}

function optionsTimeout(): IdGenError {
  return new IdGenError(
    'TIMEOUT',
    `A write waited ${OPTIONS_TIMEOUT_MS} ms for the options of IdGenModule.forRootAsync. If their factory injects the provider that writes, move the write to onModuleInit.`,
  );
}
