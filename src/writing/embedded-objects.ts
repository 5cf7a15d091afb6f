import type { ObjectLiteral } from 'typeorm';
import { isEntity } from '../columns/cells.js';
import { getOrCreate } from '../common/collections.js';
import { type Row, runsOf, shallowCopyOf } from './entity-values.js';
import type { ValueContext } from './pending-values.js';
import type { Outcome } from './value-records.js';

/** Where an embedded object was first seen. */
interface Place {
  readonly owner: ObjectLiteral;
  readonly name: string;
  /** What it held then, in the columns that were to be generated. */
  readonly unset: ObjectLiteral;
}

const placesOfStreams = new WeakMap<Outcome, WeakMap<ObjectLiteral, Place>>();

/**
 * Rows that are spread from one template share its embedded objects, and so would share a generated
 * value. Each row after the first gets a copy, without what an earlier chunk of its stream generated.
 */
export function separateEmbeddedObjects(
  { plans, records }: ValueContext,
  rows: readonly Row[],
  stream?: Outcome,
): void {
  const none = (): WeakMap<ObjectLiteral, Place> => new WeakMap();
  const firstPlaces = stream ? getOrCreate(placesOfStreams, stream, none) : none();
  for (const { metadata, run } of runsOf(rows))
    for (const plan of plans.get(metadata)?.columns ?? []) {
      const { embeddedMetadata, propertyName } = plan.column;
      const path = embeddedMetadata?.parentPropertyNames;
      if (!path) continue;
      for (const { entity } of run) {
        let owner = entity;
        for (const [depth, name] of path.entries()) {
          const inner: unknown = owner[name];
          if (!isEntity(inner)) break;
          const first = getOrCreate(firstPlaces, inner, (): Place => ({ owner, name, unset: {} }));
          // A frozen owner keeps what it has.
          if (first.owner !== owner || first.name !== name)
            Reflect.set(owner, name, Object.assign(shallowCopyOf(inner), first.unset));
          else if (stream && depth === path.length - 1 && records.isUnset(plan, entity))
            first.unset[propertyName] = inner[propertyName] as unknown;
          owner = owner[name] as ObjectLiteral;
        }
      }
    }
}
