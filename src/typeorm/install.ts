import type { DataSource, EntityMetadata } from 'typeorm';
import type { IdGenLogger } from '../common/logger.js';
import type { Pipeline } from '../writing/pipeline.js';
import { limitPoolWait } from '../writing/pool-waits.js';
import { supportBinaryKeys } from './binary-keys.js';
import type { Feature } from './feature.js';
import type { IdGenSubscriber } from './id-gen.subscriber.js';
import { wrapInserts } from './insert.js';
import { adjustMetadata } from './metadata.js';
import { reloadInOrder } from './reload-order.js';
import { wrapSaves } from './save.js';
import { wrapUpdates } from './update.js';
import { Wrappers } from './wrappers.js';
import { type PathOf, type WritePath, writePathOf } from './write-path.js';

/** Adds the subscriber and the wrappers to a data source. Returns the function that undoes this. */
export function installWritePath(
  dataSource: DataSource,
  subscriber: IdGenSubscriber,
  pipeline: Pipeline,
  logger: IdGenLogger,
): () => void {
  const wrappers = new Wrappers(dataSource, logger);
  const { plans, routing, transactions, bindings } = pipeline.parts;
  supportBinaryKeys(wrappers);
  if (plans.size > 0) {
    wrappers.subscribe(transactions);
    if (routing.subscriber) wrappers.subscribe(routing.subscriber);
    wrapWrites(wrappers, pipeline);
  }
  if (bindings.hasClasses) watchPool(wrappers, transactions.timeoutMs);
  wrappers.subscribe(subscriber);
  if (!wrappers.problems.isEmpty) wrappers.remove();
  wrappers.problems.throwIfAny();
  return () => wrappers.remove();
}

/** Wraps only the methods that this data source's entities have a use for. */
function wrapWrites(wrappers: Wrappers, pipeline: Pipeline): void {
  const plans = [...pipeline.parts.plans.values()];
  const features: readonly Feature[] = pipeline.parts.features;
  const paths = new Map<EntityMetadata | undefined, WritePath>(
    plans.map((plan) => [plan.metadata, writePathOf(pipeline, plan, features)]),
  );
  const pathOf: PathOf = (metadata) => paths.get(metadata);
  for (const plan of plans) adjustMetadata(wrappers, plan);
  for (const feature of features) {
    const served = plans.filter((plan) => feature.serves(plan));
    if (served.length > 0) feature.install?.(wrappers, served);
  }
  wrapSaves(wrappers, pipeline, pathOf);
  wrapInserts(wrappers, pathOf);
  wrapUpdates(wrappers, plans, pathOf);
  reloadInOrder(wrappers, pathOf);
}

function watchPool(wrappers: Wrappers, timeoutMs: number): void {
  const { driver } = wrappers.dataSource;
  const obtain = driver.obtainMasterConnection.bind(driver);
  wrappers.replace(driver, 'obtainMasterConnection', () => {
    const connecting: Promise<unknown> = obtain();
    limitPoolWait(connecting, timeoutMs);
    return connecting;
  });
}
