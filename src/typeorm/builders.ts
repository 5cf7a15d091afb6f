import {
  InsertQueryBuilder,
  type InsertResult,
  type ObjectLiteral,
  type QueryRunner,
  UpdateQueryBuilder,
} from 'typeorm';
import { ReturningResultsEntityUpdator } from 'typeorm/query-builder/ReturningResultsEntityUpdator.js';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { chunksOf } from '../common/collections.js';
import { keyText } from '../common/text.js';
import { isPrepared } from '../writing/write.js';
import { type EntityHooks, hooksOf } from './hooks.js';
import { InsertStatement } from './insert-statement.js';
import { insertsRowByRow } from './metadata.js';
import { sortOutput } from './output-order.js';
import { patch } from './patch.js';
import type { SeamName } from './seams.js';
import { UpdateStatement } from './update-statement.js';

/** Composite keys are joined with OR, which SQLite nests up to 1,000 deep. */
const KEYS_PER_SELECT = 500;

/** Hands each INSERT and UPDATE of an entity with generated columns to that entity's hooks. */
export function interceptStatements(): void {
  type Insert = InsertQueryBuilder<ObjectLiteral>;
  patch(
    'InsertQueryBuilder.execute',
    InsertQueryBuilder.prototype as Insert,
    (original: Insert['execute']) =>
      function () {
        return (
          hooksFor(this)?.insert(
            new InsertStatement(this, original, isPrepared(firstValueSetOf(this))),
          ) ?? original.call(this)
        );
      },
  );

  interceptUpdates('UpdateQueryBuilder.execute', UpdateQueryBuilder.prototype);
}

export function interceptSoftDeletes(): void {
  interceptUpdates('SoftDeleteQueryBuilder.execute', SoftDeleteQueryBuilder.prototype);
}

function interceptUpdates(seam: SeamName, prototype: object): void {
  type Update = UpdateQueryBuilder<ObjectLiteral>;
  patch(
    seam,
    prototype as Update,
    (original: Update['execute']) =>
      function () {
        return (
          hooksFor(this)?.update(
            new UpdateStatement(this, original, isPrepared(this.expressionMap.valuesSet)),
          ) ?? original.call(this)
        );
      },
  );
}

function firstValueSetOf({
  expressionMap: { valuesSet },
}: InsertQueryBuilder<ObjectLiteral>): unknown {
  return Array.isArray(valuesSet) ? valuesSet[0] : valuesSet;
}

function hooksFor({
  expressionMap: { mainAlias },
}: Pick<InsertQueryBuilder<ObjectLiteral>, 'expressionMap'>): EntityHooks | undefined {
  return mainAlias?.hasMetadata ? hooksOf(mainAlias.metadata) : undefined;
}

/**
 * Without RETURNING, TypeORM selects the new rows and matches them to the objects by position,
 * in whatever order an index gave them. Objects would swap their keys.
 */
export function reloadInOrder(): void {
  interface Reloader extends Pick<InsertQueryBuilder<ObjectLiteral>, 'expressionMap'> {
    queryRunner: QueryRunner;
  }
  const prototype = ReturningResultsEntityUpdator.prototype as unknown as Reloader;
  patch(
    'ReturningResultsEntityUpdator.insert',
    prototype,
    (original: (result: InsertResult, rows: ObjectLiteral[]) => Promise<void>) =>
      function (result, rows) {
        if (rows.length > 1 && hooksFor(this))
          sortOutput(this.expressionMap.mainAlias!.metadata, result, rows);
        if (
          rows.length < 2 ||
          !hooksFor(this) ||
          !insertsRowByRow(this.expressionMap.mainAlias!.metadata)
        )
          return original.call(this, result, rows);
        const { queryRunner } = this;
        const { primaryColumns } = this.expressionMap.mainAlias!.metadata;
        const keyOf = (row: ObjectLiteral): string =>
          keyText(primaryColumns.map((column): unknown => column.getEntityValue(row, true)));
        const createQueryBuilder = (): unknown => {
          const builder = queryRunner.manager.createQueryBuilder();
          let keys: ObjectLiteral[] = [];
          return Object.assign(builder, {
            where(wanted: ObjectLiteral[]): unknown {
              keys = wanted;
              return builder;
            },
            async getMany(): Promise<unknown[]> {
              const byKey = new Map<string, unknown>();
              for (const chunk of chunksOf(keys, KEYS_PER_SELECT))
                for (const found of (await builder
                  .clone()
                  .whereInIds(chunk)
                  .getMany()) as ObjectLiteral[])
                  byKey.set(keyOf(found), found);
              return rows.map((row) => byKey.get(keyOf(row)) ?? {});
            },
          });
        };
        const manager = Object.create(queryRunner.manager, {
          createQueryBuilder: { value: createQueryBuilder },
        }) as unknown;
        const runner = Object.create(queryRunner, { manager: { value: manager } }) as unknown;
        return original.call(Object.create(this, { queryRunner: { value: runner } }), result, rows);
      },
  );
}
