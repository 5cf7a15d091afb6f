import type {
  EntityManager,
  ObjectLiteral,
  QueryRunner,
  UpdateQueryBuilder,
  UpdateResult,
} from 'typeorm';
import { transformed } from '../columns/column-codec.js';
import type { EntityPlan } from '../planning/plan.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { broadcast } from '../writing/listeners.js';
import type { Pipeline } from '../writing/pipeline.js';
import { managerOf } from './builders.js';
import { ExtraReturning } from './returning.js';
import { unexpectedSql } from './wrappers.js';

type Builder = UpdateQueryBuilder<ObjectLiteral>;

/** A placeholder for our SQL, so that TypeORM's substitution of names and parameters does not touch it. */
const RESTRICTION = 'idgen_restriction';

/** One UPDATE that TypeORM is about to run, a soft delete or a restore included. */
export class UpdateStatement {
  readonly returning = new ExtraReturning();
  private restriction?: string;

  constructor(
    readonly pipeline: Pipeline,
    readonly plan: EntityPlan,
    readonly builder: Builder,
    private readonly original: Builder['execute'],
    /** Its values are a copy of an object that has passed the pipeline, as those of a `save` are. */
    readonly isPrepared: boolean,
  ) {}

  get manager(): EntityManager {
    return managerOf(this.builder);
  }

  /** The values that this UPDATE sets. Absent for the UPDATE of a `save`, a soft delete or a restore. */
  get directValues(): ObjectLiteral | undefined {
    const { queryType, valuesSet } = this.builder.expressionMap;
    return queryType === 'update' && !this.isPrepared
      ? (valuesSet as ObjectLiteral | undefined)
      : undefined;
  }

  /** What a soft delete or a restore sets. */
  get deletion(): ObjectLiteral | undefined {
    const { queryType, mainAlias } = this.builder.expressionMap;
    if (queryType === 'update') return undefined;
    return mainAlias!.metadata.deleteDateColumn?.createValueMap(
      queryType === 'restore' ? null : new Date(),
    ) as ObjectLiteral | undefined;
  }

  /** A copy on this runner, which can be changed without changing the caller's builder. It calls no listeners. */
  copy(runner: QueryRunner): UpdateStatement {
    const builder = this.builder.clone().setQueryRunner(runner).callListeners(false);
    return new UpdateStatement(this.pipeline, this.plan, builder, this.original, this.isPrepared);
  }

  /** Calls the listeners, as TypeORM would around this statement. */
  announce(runner: QueryRunner, moment: 'Before' | 'After'): Promise<void> {
    const { queryType, valuesSet } = this.builder.expressionMap;
    const event =
      { 'soft-delete': 'SoftRemove', restore: 'Recover' }[queryType as string] ?? 'Update';
    return broadcast(runner, moment + event, this.plan.metadata, valuesSet);
  }

  sets(column: ColumnMetadata): boolean {
    const { queryType, valuesSet } = this.builder.expressionMap;
    return queryType === 'update' && column.getEntityValue(valuesSet ?? {}) !== undefined;
  }

  /** ANDs this SQL to the WHERE clause. Call it only on a copy, since it changes the builder. */
  restrict(condition: string): void {
    this.builder.expressionMap.extraAppendedAndWhereCondition = RESTRICTION;
    this.restriction = condition;
  }

  /** Runs the UPDATE. `also` has more columns to set, as property values, and `save` gets them back. */
  async run(also?: ReadonlyMap<ColumnMetadata, unknown>): Promise<UpdateResult> {
    if (!also) return this.send(this.builder);
    const builder = this.builder.clone() as Builder & { createUpdateExpression(): string };
    const { driver } = builder.connection;
    const assignments = [...also].map(([column, value], index) => {
      builder.setParameter(`idgen_${index}`, driver.preparePersistentValue(value, column));
      return `${builder.escape(column.databaseName)} = :idgen_${index}, `;
    });
    // A soft delete takes no values, so they go into the text, right after the table's name.
    const table = builder.expressionMap.mainAlias!.metadata.tableName;
    const render = builder.createUpdateExpression.bind(builder);
    builder.createUpdateExpression = (): string => {
      const sql = render();
      const start = sql.indexOf(' SET ', sql.indexOf(table) + table.length);
      if (start < 0) throw unexpectedSql(builder.expressionMap.mainAlias!.metadata, 'SET');
      const end = start + ' SET '.length;
      return sql.slice(0, end) + assignments.join('') + sql.slice(end);
    };
    const result = await this.send(builder);
    if (builder.expressionMap.whereEntities.length === 0 || result.affected === 0) return result;
    const generated = (result.generatedMaps[0] ??= {});
    // `save` hydrates the map, so it must hold database values, as the transformer's `to` gives them.
    for (const [column, value] of also)
      if (column.getEntityValue(generated) === undefined)
        column.setEntityValue(generated, transformed(column, value));
    return result;
  }

  private async send(builder: Builder): Promise<UpdateResult> {
    const { restriction, returning } = this;
    const { expressionMap: options, connection } = builder;
    const { getQueryAndParameters } = Object.getPrototypeOf(builder) as Builder;
    const hasObjects = options.updateEntity && options.whereEntities.length > 0;
    const reread = this.plan.columns
      .filter(({ isRewrittenOnUpdate }) => isRewrittenOnUpdate && hasObjects)
      .map(({ column }) => column);
    if (restriction || !returning.isEmpty || reread.length > 0)
      builder.getQueryAndParameters = (): [string, unknown[]] => {
        // TypeORM has just reset the list of columns that it reads back, so add ours now.
        options.extraReturningColumns = [...new Set([...options.extraReturningColumns, ...reread])];
        const [sql, parameters] = getQueryAndParameters.call(builder);
        const restricted = restriction ? sql.replace(RESTRICTION, () => `(${restriction})`) : sql;
        return [returning.appendTo(restricted, builder, 'update'), parameters];
      };
    const result = await this.original.call(builder);
    // The reload has applied the transformers, and `save` will apply them again, so convert back.
    if (!connection.driver.isReturningSqlSupported('update'))
      for (const column of reread)
        for (const map of result.generatedMaps)
          column.setEntityValue(map, column.getEntityValue(map, true));
    return result;
  }
}
