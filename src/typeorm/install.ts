import type { DataSource, ObjectLiteral } from 'typeorm';
import { ignore } from '../common/time-limit.js';
import { dialectOf } from '../dialects/index.js';
import { tableMetadataOf } from '../writing/entity-values.js';
import { anyOf, subscribe } from '../writing/listeners.js';
import { hasRowRule } from '../writing/needs.js';
import type { Pipeline } from '../writing/pipeline.js';
import { ruledColumns } from '../features/numbering/row-rules.js';
import { supportBinaryKeys } from './binary-keys.js';
import { interceptSoftDeletes, interceptStatements, reloadInOrder } from './builders.js';
import { takesFastWrites } from '../features/bulk/fast-insert.js';
import { setHooks } from './hooks.js';
import { insert } from './insert.js';
import { adjustMetadata } from './metadata.js';
import { interceptSaves, noteChunks } from './save.js';
import { takeShortCuts } from '../features/bulk/short-cuts.js';
import { postponeEarlyForeignKeys } from './subjects.js';
import { stampsOf, update } from './update.js';

/** Sends the data source's writes through the pipeline. Returns the function that undoes this. */
export function installWritePath(
  dataSource: DataSource,
  pipeline: Pipeline,
  fastWrites: boolean,
): () => void {
  const { plans, records, routing, transactions } = pipeline.parts;
  supportBinaryKeys(dataSource);
  if (plans.size === 0) return ignore;
  postponeEarlyForeignKeys();
  interceptSaves();
  interceptStatements();
  const columns = [...plans.values()].flatMap((plan) => plan.columns);
  if (columns.some((plan) => hasRowRule(plan) || plan.source.adoptedKey)) noteChunks();
  if (columns.some(hasRowRule) || stampsOf(columns).length > 0) interceptSoftDeletes();
  if (
    !dataSource.driver.isReturningSqlSupported('insert') ||
    dialectOf(dataSource)?.unorderedOutput
  )
    reloadInOrder();
  if (fastWrites) takeShortCuts();

  const entities = anyOf(
    [...plans.values()]
      .filter(({ keys }) => keys.length > 0)
      .map(({ metadata }) => metadata.target),
  );
  const undo = [
    subscribe(dataSource, transactions),
    subscribe(dataSource, {
      listenTo: () => entities,
      afterLoad: (entity: ObjectLiteral, event) =>
        records.noteLoaded((event && plans.get(event.metadata)?.keys) ?? [], entity),
    }),
  ];
  if (routing.subscriber) undo.push(subscribe(dataSource, routing.subscriber));
  for (const plan of plans.values()) {
    const { metadata, keys } = plan;
    const isFast = fastWrites && takesFastWrites(plan, dialectOf(dataSource));
    undo.push(
      adjustMetadata(plan),
      setHooks(metadata, {
        isFast,
        isRuled: ruledColumns(plans.get(tableMetadataOf(plan)) ?? plan).length > 0,
        insert: (statement) => insert({ pipeline, plan, isFast }, statement),
        update: (statement) => update(pipeline, plan, statement),
        isNew: (entity) => records.isNew(keys, entity),
        save: (write) => pipeline.run(write),
      }),
    );
  }
  return () => undo.forEach((step) => step());
}
