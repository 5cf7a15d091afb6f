import type { ColumnPlan, EntityPlan } from '../../planning/plan.js';
import type { Row } from '../../writing/entity-values.js';
import type { Pipeline } from '../../writing/pipeline.js';
import { ONE_SCHEMA } from '../../writing/routing.js';
import type { WriteRequest } from '../../writing/write-request.js';

/** Gives a batch of rows its generated values. */
export type Generate = (rows: readonly Row[]) => Promise<void>;

/** Whether each batch can get its values while the caller's connection is storing the one before. */
export function takeValuesInBatches({ parts }: Pipeline, plans: readonly EntityPlan[]): boolean {
  // An adopted key's counter must first move past all supplied ids, and rows may share an embedded object.
  const needsAllRows = ({ column }: ColumnPlan): boolean =>
    column.isGenerated || !!column.embeddedMetadata;
  return (
    parts.routing === ONE_SCHEMA &&
    !parts.database?.session.sharesConnection &&
    !plans.some(({ columns }) => columns.some(needsAllRows))
  );
}

/**
 * Runs `store`, which requests each batch's values just before it needs them. Each batch is a `Write` that
 * stays open until `store` ends, so that all batches keep their values, or none does.
 */
export async function withValuesInBatches(
  pipeline: Pipeline,
  request: WriteRequest,
  store: (generate: Generate) => Promise<void>,
): Promise<void> {
  const writes: Promise<void>[] = [];
  const generate: Generate = (inserts) =>
    new Promise((generated, reject) => {
      const send = (): Promise<void> => {
        generated();
        return stored;
      };
      writes.push(pipeline.run({ ...request, inserts, send }).catch(reject));
    });
  const stored = Promise.resolve(generate).then(store);
  await stored.finally(() => Promise.all(writes));
}
