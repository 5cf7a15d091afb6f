import type {
  EntityManager,
  EntityMetadata,
  InsertQueryBuilder,
  InsertResult,
  ObjectLiteral,
  QueryRunner,
} from 'typeorm';
import { chunksOf } from '../common/collections.js';
import { keyText } from '../common/text.js';
import { dialectOf } from '../dialects/index.js';
import { targetOf } from './builders.js';
import { insertsRowByRow } from './metadata.js';
import { sortOutput } from './output-order.js';
import { overlay, type Wrappers } from './wrappers.js';
import type { PathOf } from './write-path.js';

/** Composite keys are joined with OR, which SQLite nests up to 1,000 deep. */
const KEYS_PER_SELECT = 500;

/** TypeORM's ReturningResultsEntityUpdator. */
interface Reloader extends Pick<InsertQueryBuilder<ObjectLiteral>, 'expressionMap'> {
  readonly queryRunner: QueryRunner;
}

/**
 * Without RETURNING, TypeORM selects the new rows and matches them to the objects by position, in whatever
 * order an index gave them. This sorts the rows first, or objects would swap their keys.
 */
export function reloadInOrder(wrappers: Wrappers, pathOf: PathOf): void {
  const { dataSource } = wrappers;
  const hasDiverted = dataSource.entityMetadatas.some((metadata) =>
    pathOf(metadata)?.plan.columns.some(({ isDiverted }) => isDiverted),
  );
  if (
    !hasDiverted &&
    dataSource.driver.isReturningSqlSupported('insert') &&
    !dialectOf(dataSource)?.unorderedOutput
  )
    return;
  wrappers.neededBy('generated keys without RETURNING')(
    'ReturningResultsEntityUpdator.insert',
    (original: (result: InsertResult, rows: ObjectLiteral[]) => Promise<void>) =>
      function (this: Reloader, result, rows) {
        const plan = pathOf(targetOf(this))?.plan;
        if (rows.length < 2 || !plan) return original.call(this, result, rows);
        const { metadata } = plan;
        sortOutput(plan, result, rows);
        if (!insertsRowByRow(metadata)) return original.call(this, result, rows);
        const { manager } = this.queryRunner;
        const createQueryBuilder = (): unknown => builderInOrder(manager, metadata, rows);
        const queryRunner = overlay(this.queryRunner, {
          manager: overlay(manager, { createQueryBuilder }),
        });
        return original.call(overlay(this, { queryRunner }), result, rows);
      },
  );
}

/** A SELECT by keys that gives what it finds in the order of `rows`. */
function builderInOrder(
  manager: EntityManager,
  { primaryColumns }: EntityMetadata,
  rows: ObjectLiteral[],
): unknown {
  const keyOf = (row: ObjectLiteral): string =>
    keyText(primaryColumns.map((column): unknown => column.getEntityValue(row, true)));
  const builder = manager.createQueryBuilder();
  let keys: ObjectLiteral[] = [];
  return Object.assign(builder, {
    where(wanted: ObjectLiteral[]): unknown {
      keys = wanted;
      return builder;
    },
    async getMany(): Promise<unknown[]> {
      const byKey = new Map<string, unknown>();
      for (const chunk of chunksOf(keys, KEYS_PER_SELECT))
        for (const found of (await builder.clone().whereInIds(chunk).getMany()) as ObjectLiteral[])
          byKey.set(keyOf(found), found);
      return rows.map((row) => byKey.get(keyOf(row)) ?? {});
    },
  });
}
