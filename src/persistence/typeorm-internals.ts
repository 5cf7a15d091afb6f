// Everything that reaches past TypeORM's public API is here, and touches only entities that
// have a generated column. The package tests run it on each supported TypeORM major.
import type {
  DataSource,
  EntityMetadata,
  InsertQueryBuilder,
  InsertResult,
  ObjectLiteral,
  QueryRunner,
} from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject.js';
import type { ColumnMetadata } from '../dialects/dialect.js';
import { isCheckedAtOnce } from './cascades.js';

const INSERT_HOOK = Symbol.for('nestjs-idgen.insert-hook');
const PATCHED = Symbol.for('nestjs-idgen.patched');

type Builder = InsertQueryBuilder<ObjectLiteral>;
type Execute = (this: Builder) => Promise<InsertResult>;
type InsertHook = (statement: InsertStatement) => Promise<InsertResult>;
type Hooked = EntityMetadata & { [INSERT_HOOK]?: InsertHook };

export interface OnConflict {
  /** The columns that an upsert sets, by their names in the database. Absent for `orIgnore`. */
  readonly overwrite?: readonly string[];
  /** Column names, or the name of a constraint. */
  readonly target?: string | readonly string[];
  readonly predicate?: string;
}

export interface BareRun {
  readonly rows: ObjectLiteral[];
  readonly overwrite?: readonly string[];
  /** Set with the others, but no reason by themselves to update a row. */
  readonly alsoOverwrite: readonly string[];
}

/** One INSERT that TypeORM is about to run. */
export class InsertStatement {
  constructor(
    private readonly builder: Builder,
    private readonly original: Execute,
  ) {}

  get rows(): ObjectLiteral[] {
    const values = this.builder.expressionMap.valuesSet;
    return Array.isArray(values) ? values : values ? [values] : [];
  }

  /** False inside `save`, which has called them already unless it was told not to. */
  get callsListeners(): boolean {
    return this.builder.expressionMap.callListeners;
  }

  get isFromSelect(): boolean {
    return !!this.builder.expressionMap.insertFromSelect;
  }

  get runner(): QueryRunner | undefined {
    return (this.builder as unknown as { queryRunner?: QueryRunner }).queryRunner;
  }

  get onConflict(): OnConflict | undefined {
    const { onIgnore, onUpdate } = this.builder.expressionMap;
    if (onIgnore) return {};
    return (
      onUpdate && {
        overwrite: onUpdate.overwrite ?? [],
        target: onUpdate.conflict,
        predicate: onUpdate.indexPredicate,
      }
    );
  }

  omits(column: ColumnMetadata): boolean {
    const listed = this.builder.expressionMap.insertColumns;
    return listed.length > 0 && !listed.includes(column.propertyPath);
  }

  /** Also lists a column that TypeORM would leave to the database. */
  include(column: ColumnMetadata): void {
    const map = this.builder.expressionMap;
    const inserted = (
      this.builder as unknown as { getInsertedColumns(): ColumnMetadata[] }
    ).getInsertedColumns();
    map.insertColumns = [...inserted, column].map(({ propertyPath }) => propertyPath);
  }

  run(): Promise<InsertResult> {
    return this.original.call(this.builder);
  }

  /** Runs it without listeners, and without TypeORM's matching of results to rows by position. */
  async runBare(
    runner: QueryRunner,
    { rows, overwrite, alsoOverwrite }: BareRun,
  ): Promise<unknown> {
    const builder = this.builder
      .clone()
      .setQueryRunner(runner)
      .values(rows)
      .callListeners(false)
      .updateEntity(false);
    const map = builder.expressionMap;
    const { metadata } = map.mainAlias!;
    map.extraReturningColumns = [
      ...new Set([...metadata.primaryColumns, ...metadata.getInsertionReturningColumns()]),
    ];
    if (overwrite) {
      map.onUpdate = {
        ...map.onUpdate,
        overwrite: [...overwrite],
        overwriteCondition: map.onUpdate.overwriteCondition?.slice(),
      };
      // Rendering turns "only if changed" into a condition on the columns listed so far.
      if (map.onUpdate.skipUpdateIfNoValuesChanged) builder.getQuery();
      map.onUpdate.skipUpdateIfNoValuesChanged = false;
      map.onUpdate.overwrite!.push(...alsoOverwrite);
    }
    return (await this.original.call(builder)).raw;
  }
}

/** Sends the entity's INSERTs through `hook`. Returns the function that undoes this. */
export function interceptInserts(
  dataSource: DataSource,
  metadata: Hooked,
  hook: InsertHook,
): () => void {
  const prototype = Object.getPrototypeOf(dataSource.createQueryBuilder().insert()) as {
    execute: Execute;
    [PATCHED]?: true;
  };
  if (!prototype[PATCHED]) {
    const original = prototype.execute;
    prototype.execute = function (): Promise<InsertResult> {
      const alias = this.expressionMap.mainAlias;
      const found = alias?.hasMetadata ? (alias.metadata as Hooked)[INSERT_HOOK] : undefined;
      return found ? found(new InsertStatement(this, original)) : original.call(this);
    };
    prototype[PATCHED] = true;
  }
  metadata[INSERT_HOOK] = hook;
  return () => delete metadata[INSERT_HOOK];
}

export function isIntercepted(metadata: Hooked): boolean {
  return metadata[INSERT_HOOK] !== undefined;
}

/**
 * TypeORM may insert a row before the one that its nullable foreign key refers to. It counts on
 * that key being unknown, and sets it afterwards. Ours are known early, so we ask for the same.
 */
export function postponeEarlyForeignKeys(): void {
  const prototype: Subject & { [PATCHED]?: true } = Subject.prototype;
  if (prototype[PATCHED]) return;
  prototype[PATCHED] = true;
  const original = prototype.createValueSetAndPopChangeMap;
  prototype.createValueSetAndPopChangeMap = function (): ObjectLiteral {
    const early = this.changeMaps.some(isEarly) ? this.changeMaps.filter(isEarly) : undefined;
    if (!early) return original.call(this);
    this.changeMaps = this.changeMaps.filter((change) => !early.includes(change));
    const values = original.call(this);
    this.changeMaps.push(...early);
    this.canBeUpdated = true;
    // TypeORM skips the update of a row that it looked for by its supplied key and did not find.
    if (!this.databaseEntity) this.databaseEntityLoaded = false;
    return values;
  };
}

function isEarly({ relation, value }: Subject['changeMaps'][number]): boolean {
  return (
    relation !== undefined &&
    value instanceof Subject &&
    isIntercepted(value.metadata) &&
    value.mustBeInserted &&
    !value.insertedValueSet &&
    isCheckedAtOnce(relation) &&
    relation.joinColumns.every((column) => column.isNullable && column.isUpdate)
  );
}

/** TypeORM takes cascaded objects whose key is null for one row, before any hook runs. */
export function treatNullKeysAsUnset(
  metadata: EntityMetadata,
  keys: readonly ColumnMetadata[],
): () => void {
  const original = metadata.getEntityIdMap.bind(metadata);
  metadata.getEntityIdMap = (entity): ObjectLiteral | undefined => {
    for (const key of keys) if (entity && key.getEntityValue(entity) == null) return undefined;
    return original(entity);
  };
  return () => Reflect.deleteProperty(metadata, 'getEntityIdMap');
}

/** TypeORM gives a join column the type of the column that it refers to, but not its transformer. */
export function shareTransformers(
  dataSource: DataSource,
  isShared: (transformer: ColumnMetadata['transformer']) => boolean,
): void {
  for (const column of dataSource.entityMetadatas.flatMap(({ columns }) => columns)) {
    let origin = column;
    while (!origin.transformer && origin.referencedColumn) origin = origin.referencedColumn;
    if (isShared(origin.transformer)) column.transformer = origin.transformer;
  }
}

/**
 * A value for `listenTo` that stands for many entities: TypeORM asks it `isPrototypeOf`.
 * One subscriber for each would cost every other entity a check for each.
 */
export function anyOf(targets: Iterable<unknown>): string {
  const known = new Set(targets);
  return { isPrototypeOf: (target: unknown) => known.has(target) } as unknown as string;
}

/** 0 outside a transaction, and one more for each savepoint. */
export function transactionDepth(runner: QueryRunner): number {
  return (runner as unknown as { transactionDepth: number }).transactionDepth;
}

/** Runs entity listeners and subscribers, all started in one tick as `save` does. */
export async function announceInserts(
  runner: QueryRunner,
  event: 'BeforeInsert' | 'AfterInsert',
  rows: readonly { metadata: EntityMetadata; entity: ObjectLiteral }[],
): Promise<void> {
  const broadcaster = runner.broadcaster as unknown as {
    broadcast(...args: unknown[]): Promise<void>;
  };
  await Promise.all(
    rows.map(({ metadata, entity }) =>
      broadcaster.broadcast(
        event,
        metadata,
        entity,
        event === 'AfterInsert' ? metadata.getEntityIdMap(entity) : undefined,
      ),
    ),
  );
}
