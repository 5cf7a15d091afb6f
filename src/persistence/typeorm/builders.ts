import { InsertQueryBuilder, type ObjectLiteral, UpdateQueryBuilder } from 'typeorm';
import { SoftDeleteQueryBuilder } from 'typeorm/query-builder/SoftDeleteQueryBuilder.js';
import { type EntityHooks, hooksOf } from './hooks.js';
import { InsertStatement } from './insert-statement.js';
import { patch } from './patch.js';
import { UpdateStatement } from './update-statement.js';

/** Sends the INSERTs and UPDATEs of entities with hooks through them. */
export function interceptStatements(): void {
  type Insert = InsertQueryBuilder<ObjectLiteral>;
  patch(
    InsertQueryBuilder.prototype as Insert,
    'execute',
    (original: Insert['execute']) =>
      function () {
        return hooksFor(this)?.insert(new InsertStatement(this, original)) ?? original.call(this);
      },
  );

  type Update = UpdateQueryBuilder<ObjectLiteral>;
  for (const { prototype } of [UpdateQueryBuilder, SoftDeleteQueryBuilder]) {
    patch(
      prototype as Update,
      'execute',
      (original: Update['execute']) =>
        function () {
          return hooksFor(this)?.update(new UpdateStatement(this, original)) ?? original.call(this);
        },
    );
  }
}

function hooksFor({
  expressionMap: { mainAlias },
}: Pick<InsertQueryBuilder<ObjectLiteral>, 'expressionMap'>): EntityHooks | undefined {
  return mainAlias?.hasMetadata ? hooksOf(mainAlias.metadata) : undefined;
}
