import type { ObjectLiteral } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject.js';
import { isCheckedAtOnce } from '../writing/cascades.js';
import { markPrepared } from '../writing/write.js';
import { hooksOf } from './hooks.js';
import { patch } from './patch.js';
import { plainValueSet } from '../features/bulk/short-cuts.js';

/**
 * TypeORM may insert a row before the one that its nullable foreign key refers to. It counts on
 * that key being unknown, and sets it afterwards. Ours are known early, so we ask for the same.
 */
export function postponeEarlyForeignKeys(): void {
  patch(
    'Subject.createValueSetAndPopChangeMap',
    Subject.prototype,
    (original: () => ObjectLiteral) =>
      function () {
        const values = plainValueSet(this) ?? withoutEarlyKeys(this, original);
        if (this.entity && hooksOf(this.metadata)) markPrepared(values);
        return values;
      },
  );
}

function withoutEarlyKeys(subject: Subject, createValueSet: () => ObjectLiteral): ObjectLiteral {
  if (!subject.changeMaps.some(isEarly)) return createValueSet.call(subject);
  const early = subject.changeMaps.filter(isEarly);
  subject.changeMaps = subject.changeMaps.filter((change) => !early.includes(change));
  const values = createValueSet.call(subject);
  subject.changeMaps.push(...early);
  subject.canBeUpdated = true;
  // TypeORM skips the update of a row that it looked for by its supplied key and did not find.
  if (!subject.databaseEntity) subject.databaseEntityLoaded = false;
  return values;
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
