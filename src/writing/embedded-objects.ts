import type { ObjectLiteral } from 'typeorm';
import { isEntity } from '../columns/cells.js';
import { getOrCreate } from '../common/collections.js';
import { runsOf, shallowCopyOf } from './entity-values.js';
import type { Outcome } from './value-records.js';
import type { Write } from './write.js';

/** Where an embedded object was first seen. */
interface Place {
  readonly owner: ObjectLiteral;
  readonly name: string;
  /** The values that it had when first seen, in the columns that were to be generated. */
  readonly unset: ObjectLiteral;
}

const placesOfCalls = new WeakMap<Outcome, WeakMap<ObjectLiteral, Place>>();

/**
 * Rows that are spread from one template share its embedded objects, and so would share a generated
 * value. Each row after the first gets a copy, without what an earlier write of the same call generated.
 */
export function separateEmbeddedObjects({ context, request, plans: { all } }: Write): void {
  if (!all.some(({ columns }) => columns.some(({ column }) => column.embeddedMetadata))) return;
  const { plans, records } = context;
  const { inserts, updates = [], later, outcome } = request;
  const rows = inserts.concat(updates, later?.inserts ?? [], later?.updates ?? []);
  const none = (): WeakMap<ObjectLiteral, Place> => new WeakMap();
  const firstPlaces = outcome ? getOrCreate(placesOfCalls, outcome, none) : none();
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
          else if (outcome && depth === path.length - 1 && records.isUnset(plan, entity))
            first.unset[propertyName] = inner[propertyName] as unknown;
          owner = owner[name] as ObjectLiteral;
        }
      }
    }
}
