import type { ObjectLiteral } from 'typeorm';
import { isEntity } from '../columns/cells.js';
import { getOrCreate } from '../common/collections.js';
import type { Mapping } from '../planning/plan.js';
import { type Row, runsOf, shallowCopyOf } from './entity-values.js';

/**
 * Rows that are spread from one template share its embedded objects, and so would share a generated
 * value. Each row after the first gets a copy.
 */
export function separateEmbeddedObjects(plans: Mapping['entities'], rows: readonly Row[]): void {
  const firstPlaces = new Map<ObjectLiteral, { owner: ObjectLiteral; name: string }>();
  for (const { metadata, run } of runsOf(rows))
    for (const { column } of plans.get(metadata)?.columns ?? []) {
      const path = column.embeddedMetadata?.parentPropertyNames;
      if (!path) continue;
      for (let { entity: owner } of run)
        for (const name of path) {
          const inner: unknown = owner[name];
          if (!isEntity(inner)) break;
          const first = getOrCreate(firstPlaces, inner, () => ({ owner, name }));
          // A frozen owner keeps what it has.
          if (first.owner !== owner || first.name !== name)
            Reflect.set(owner, name, shallowCopyOf(inner));
          owner = owner[name] as ObjectLiteral;
        }
    }
}
