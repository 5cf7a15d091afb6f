import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject.js';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor.js';
import { isCheckedAtOnce } from '../cascades.js';
import { hooksOf, type Write } from './hooks.js';
import { patch } from './patch.js';
import { plainValueSet } from './short-cuts.js';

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
        const plain = plainValueSet(this);
        if (plain) return plain;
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

const FILLED = Symbol.for('nestjs-idgen.filled');

interface Executor {
  readonly insertSubjects: Subject[];
  readonly updateSubjects: Subject[];
  recompute(): void;
  readonly queryRunner: QueryRunner;
  readonly options?: { listeners?: boolean };
  [FILLED]?: true;
}

/** Lets the hooks say which objects of a `save` are new, and see how it ends. */
export function interceptSaves(): void {
  patch(
    Subject.prototype,
    'recompute',
    (original: () => void) =>
      function () {
        // Only the constructor's call: an identifier at that point has the row looked up and updated.
        const isFirst = !this.entityWithFulfilledIds && (this.canBeInserted || this.canBeUpdated);
        const isNew = isFirst && this.entity && hooksOf(this.metadata)?.isNew(this.entity);
        original.call(this);
        if (isNew) this.identifier = undefined;
      },
  );

  const executor = SubjectExecutor.prototype as unknown as Executor;
  patch(
    executor,
    'execute',
    (original: () => Promise<void>) =>
      function () {
        if (this.options?.listeners === false) {
          const unheard = this.updateSubjects.filter(
            ({ metadata, entity, databaseEntity }) => entity && databaseEntity && hooksOf(metadata),
          );
          for (const { metadata, entity, databaseEntity } of unheard)
            hooksOf(metadata)!.updateUnheard(entity!, databaseEntity!);
          if (unheard.length > 0) this.recompute();
        }
        const ours = this.insertSubjects.filter(
          ({ metadata, entity }) => entity && hooksOf(metadata),
        );
        if (ours.length === 0) return original.call(this);
        const write = {
          rows: ours as Write['rows'],
          runner: this.queryRunner,
          manager: this.queryRunner.manager,
          callsListeners: this.options?.listeners !== false,
          cameAfter: (): boolean => !!this[FILLED],
        };
        return hooksOf(ours[0]!.metadata)!.save(write, () => original.call(this));
      },
  );
  // This is when TypeORM's own generated keys reach the objects.
  patch(
    executor,
    'updateSpecialColumnsInPersistedEntities',
    (original: () => void) =>
      function () {
        this[FILLED] = true;
        original.call(this);
      },
  );
}
