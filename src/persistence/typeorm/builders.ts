import { InsertQueryBuilder, type ObjectLiteral } from 'typeorm';
import { hooksOf } from './hooks.js';
import { InsertStatement } from './insert-statement.js';
import { patch } from './patch.js';

/** Sends the INSERTs of entities with hooks through them. */
export function interceptInserts(): void {
  type Builder = InsertQueryBuilder<ObjectLiteral>;
  patch(
    InsertQueryBuilder.prototype as Builder,
    'execute',
    (original: Builder['execute']) =>
      function () {
        const alias = this.expressionMap.mainAlias;
        const hooks = alias?.hasMetadata ? hooksOf(alias.metadata) : undefined;
        return hooks ? hooks.insert(new InsertStatement(this, original)) : original.call(this);
      },
  );
}
