import type { ObjectLiteral } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject.js';
import { isCheckedAtOnce } from '../cascades.js';
import { hooksOf } from './hooks.js';
import { patch } from './patch.js';

/**
 * TypeORM may insert a row before the one that its nullable foreign key refers to. It counts on
 * that key being unknown, and sets it afterwards. Ours are known early, so we ask for the same.
 */
export function postponeEarlyForeignKeys(): void {
  patch(
    Subject.prototype,
    'createValueSetAndPopChangeMap',
    (original: () => ObjectLiteral) =>
      function () {
        const early = this.changeMaps.some(isEarly) ? this.changeMaps.filter(isEarly) : undefined;
        if (!early) return original.call(this);
        this.changeMaps = this.changeMaps.filter((change) => !early.includes(change));
        const values = original.call(this);
        this.changeMaps.push(...early);
        this.canBeUpdated = true;
        // TypeORM skips the update of a row that it looked for by its supplied key and did not find.
        if (!this.databaseEntity) this.databaseEntityLoaded = false;
        return values;
      },
  );
}

function isEarly({ relation, value }: Subject['changeMaps'][number]): boolean {
  return (
    relation !== undefined &&
    value instanceof Subject &&
    hooksOf(value.metadata) !== undefined &&
    value.mustBeInserted &&
    !value.insertedValueSet &&
    isCheckedAtOnce(relation) &&
    relation.joinColumns.every((column) => column.isNullable && column.isUpdate)
  );
}
