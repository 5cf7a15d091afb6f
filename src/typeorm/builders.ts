import type {
  EntityManager,
  EntityMetadata,
  ObjectLiteral,
  QueryBuilder,
  QueryRunner,
} from 'typeorm';

/** The entity that a builder writes. Absent where it names only a table. */
export function targetOf({
  expressionMap: { mainAlias },
}: Pick<QueryBuilder<ObjectLiteral>, 'expressionMap'>): EntityMetadata | undefined {
  return mainAlias?.hasMetadata ? mainAlias.metadata : undefined;
}

/** The manager of a builder's own runner, or else of its data source. */
export function managerOf(builder: QueryBuilder<ObjectLiteral>): EntityManager {
  const { queryRunner } = builder as unknown as { queryRunner?: QueryRunner };
  return queryRunner?.manager ?? builder.connection.manager;
}
