import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { isEntity, preparerOf } from '../../columns/cells.js';
import { getOrCreate, groupBy } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import { type ColumnPlan, isWatched, type Mapping } from '../../planning/plan.js';
import type { ColumnMetadata, Dialect } from '../../storage/dialect.js';
import type { BulkWriter } from '../../storage/rows/row-writer.js';
import { updateRow } from '../../storage/rows/row-access.js';
import { isCheckedAtOnce, type RelationMetadata } from '../../writing/cascades.js';
import { type Row, valueOf } from '../../writing/entity-values.js';
import { type Turn, writeInBatches } from './batch-writer.js';
import type { Blame } from './failed-row.js';
import type { Graph, Link } from './graph.js';
import { type CellReader, cellReaderOf, takesBulkWrites } from './table-cells.js';
import {
  generateTypeOrmValues,
  insertAndReadBack,
  rowsPerStatement,
  updateThroughTypeOrm,
} from './typeorm-writer.js';
import { targetTableOf, writeOrder } from './write-order.js';

type Overlap = Omit<Turn<Row>, 'check'>;

/** Writes a graph's rows as `save` would: table by table, then the links between them. */
export class GraphWriter {
  /** New rows that others may refer to, and that are not in their table yet. */
  private readonly unwritten = new Set<ObjectLiteral>();
  /** Foreign keys that were left NULL to break a cycle. */
  private readonly postponed = new Map<ObjectLiteral, Set<RelationMetadata>>();

  /** Callbacks that remove the database-generated values from the objects. */
  readonly undo: (() => void)[] = [];

  constructor(
    private readonly graph: Graph,
    private readonly dialect: Dialect,
    private readonly runner: QueryRunner,
    private readonly plans: Mapping['entities'],
    private readonly check: () => void,
    private readonly blame: Blame,
    /** The writers are shared by the chunks of a stream, since making one takes a query. */
    private readonly writers: Map<EntityMetadata, Promise<BulkWriter>> = new Map(),
  ) {}

  /** `overlap` is for rows of one table, which can be prepared while others are stored. */
  async write(overlap?: Overlap): Promise<void> {
    const tables = writeOrder(this.graph);
    const referenced = new Set(
      [...tables.keys()].flatMap((table) => table.relationsWithJoinColumns.map(targetTableOf)),
    );
    for (const [table, rows] of tables) {
      if (referenced.has(table)) for (const { entity } of rows) this.unwritten.add(entity);
      if (!overlap?.generate) generateTypeOrmValues(table, rows, this.plansOf(table));
    }
    for (const [table, rows] of tables) await this.writeTable(table, rows, overlap);

    for (const [entity, relations] of this.postponed) {
      for (const relation of relations)
        await this.point(relation, entity, this.graph.targetOf(relation, entity) as ObjectLiteral);
    }
    for (const { relation, from, to } of this.graph.storedChildren)
      await this.point(relation.inverseRelation!, to as ObjectLiteral, from, true);
    for (const [junction, links] of groupBy(
      this.graph.manyToMany,
      ({ relation }) => relation.junctionEntityMetadata!,
    ))
      await this.writeJunction(junction, links);
  }

  private async writeTable(
    table: EntityMetadata,
    rows: readonly Row[],
    overlap?: Overlap,
  ): Promise<void> {
    const ours = this.plansOf(table);
    const generate =
      overlap?.generate &&
      (async (batch: readonly Row[]): Promise<void> => {
        await overlap.generate!(batch);
        generateTypeOrmValues(table, batch, ours);
      });
    // Only TypeORM's INSERT reads back what the database or a trigger has made.
    if (!takesBulkWrites(table, ours) || ours.some(({ isRewritten }) => isRewritten)) {
      await overlap?.previous;
      await generate?.(rows);
      return this.writeThroughTypeOrm(rows);
    }
    const columns = [
      ...new Map(
        table.columns.filter(isWritten).map((column) => [column.databaseName, column]),
      ).values(),
    ];
    const readersByClass = new Map<EntityMetadata, CellReader[]>();
    const writer = await this.writerOf(table, columns);
    await writeInBatches(
      writer,
      columns.length,
      rows,
      ({ metadata, entity }, cells) => {
        const readers = getOrCreate(readersByClass, metadata, () =>
          columns.map(({ databaseName }) => this.readerOf(metadata, databaseName)),
        );
        if (this.unwritten.size > 0) this.unwritten.delete(entity);
        for (let index = 0; index < readers.length; index++) cells[index] = readers[index]!(entity);
      },
      { ...overlap, generate, check: this.check },
      (error, suspects) =>
        this.blame(
          error,
          suspects.map(({ entity }) => entity),
        ),
    );
  }

  private writerOf(table: EntityMetadata, columns: ColumnMetadata[]): Promise<BulkWriter> {
    this.check();
    return getOrCreate(this.writers, table, () =>
      this.dialect.bulkWriter(this.runner, table, columns, { mayCopy: true }),
    );
  }

  private plansOf(table: EntityMetadata): ColumnPlan[] {
    return [table, ...table.childEntityMetadatas].flatMap(
      (entity) => this.plans.get(entity)?.columns ?? [],
    );
  }

  private async writeThroughTypeOrm(rows: Iterable<Row>): Promise<void> {
    let batch: Row[] = [];
    const flush = async (): Promise<void> => {
      const values = batch.map((row) => this.valueSetOf(row));
      this.check();
      await insertAndReadBack(this.runner, batch, values, this.undo).catch((error: unknown) => {
        this.blame(
          error,
          batch.map(({ entity }) => entity),
        );
        throw error;
      });
      for (const { entity } of batch) this.unwritten.delete(entity);
      batch = [];
    };
    const waiting = new Set<unknown>();
    for (const row of rows) {
      const { metadata, entity } = row;
      // A row can only refer to one whose key has come back.
      const mustWait = metadata.relationsWithJoinColumns.some((relation) =>
        waiting.has(this.graph.canonical(this.graph.targetOf(relation, entity) as ObjectLiteral)),
      );
      if (
        batch[0] &&
        (mustWait || batch[0].metadata !== metadata || batch.length >= rowsPerStatement(metadata))
      ) {
        await flush();
        waiting.clear();
      }
      batch.push(row);
      waiting.add(entity);
    }
    await flush();
  }

  private valueSetOf({ metadata, entity }: Row): ObjectLiteral {
    const values = {};
    for (const column of metadata.columns) {
      const { relationMetadata: relation } = column;
      const value: unknown = relation
        ? this.foreignKey(column, relation, entity)
        : column.getEntityValue(entity);
      if (value !== undefined) column.setEntityValue(values, value);
    }
    return values;
  }

  private readerOf(metadata: EntityMetadata, databaseName: string): CellReader {
    const column = metadata.findColumnWithDatabaseName(databaseName);
    if (!column) return () => undefined;
    const { relationMetadata: relation } = column;
    if (!relation) return cellReaderOf(metadata, column);
    const prepare = preparerOf(column);
    return (entity) => prepare(this.foreignKey(column, relation, entity));
  }

  /** A foreign key column's property value, or null if a later UPDATE must set it. */
  private foreignKey(
    column: ColumnMetadata,
    relation: RelationMetadata,
    entity: ObjectLiteral,
  ): unknown {
    const target = this.graph.targetOf(relation, entity);
    if (!isEntity(target)) return this.graph.valueOf(column, entity);
    const { referencedColumn: referenced } = column;
    // The usual case, in which the target's own column has the value, spares a second search for the target.
    const value =
      relation.persistenceEnabled && referenced && !referenced.relationMetadata
        ? valueOf(referenced, target)
        : this.graph.valueOf(column, entity);
    if (!column.isVirtual) column.setEntityValue(entity, value);
    if (
      !this.unwritten.has(this.graph.canonical(target)) ||
      (!isCheckedAtOnce(relation) && value != null)
    )
      return value;
    // A NOT NULL part of a composite foreign key, such as a tenant id, is written now. The nullable parts wait.
    if (
      !column.isNullable &&
      !column.isVirtual &&
      value != null &&
      relation.joinColumns.some(({ isNullable }) => isNullable)
    )
      return value;
    if (!column.isNullable) {
      throw unsupportedWrite(
        `${relation.entityMetadata.name}.${relation.propertyPath}`,
        'new rows refer to each other in a cycle, so none can go first. Make one of the relations nullable.',
      );
    }
    getOrCreate(this.postponed, entity, () => new Set<RelationMetadata>()).add(relation);
    return null;
  }

  private async point(
    relation: RelationMetadata,
    entity: ObjectLiteral,
    target: ObjectLiteral,
    isStored = false,
  ): Promise<void> {
    const { entityMetadata: table, joinColumns } = relation;
    for (const column of joinColumns)
      if (!column.isVirtual)
        column.setEntityValue(entity, this.graph.valueOf(column.referencedColumn!, target));
    this.check();
    const plan = this.plans.get(table);
    // A stored row's new foreign key may make it due for a gapless number, or change the number's scope.
    // Only the pipeline can decide that.
    if (isStored && plan && isWatched(plan))
      return updateThroughTypeOrm(this.runner, relation, entity, target);
    const values = joinColumns.map((column) => this.referenceCell(column, target));
    return updateRow(
      this.dialect.syntax,
      this.runner,
      table,
      this.graph.keyOf(table, entity),
      joinColumns,
      values,
    );
  }

  private referenceCell(column: ColumnMetadata, target: unknown): unknown {
    return preparerOf(column)(
      isEntity(target) ? this.graph.valueOf(column.referencedColumn!, target) : target,
    );
  }

  private async writeJunction(junction: EntityMetadata, links: readonly Link[]): Promise<void> {
    const { ownerColumns, inverseColumns } = junction;
    // Both sides may list the same pair.
    const pairs = new Map<string, { from: ObjectLiteral; cells: unknown[] }>();
    for (const { relation, from, to } of links) {
      const [owner, inverse] = relation.isOwning ? [from, to] : [to, from];
      const cells = [
        ...ownerColumns.map((column) => this.referenceCell(column, owner)),
        ...inverseColumns.map((column) => this.referenceCell(column, inverse)),
      ];
      pairs.set(keyText(cells), { from, cells });
    }
    const columns = [...ownerColumns, ...inverseColumns];
    const writer = await this.writerOf(junction, columns);
    await writeInBatches(
      writer,
      columns.length,
      [...pairs.values()],
      (pair, cells) => Object.assign(cells, pair.cells),
      { check: this.check },
      (error, suspects) =>
        this.blame(
          error,
          suspects.map(({ from }) => from),
        ),
    );
  }
}

function isWritten(column: ColumnMetadata): boolean {
  return column.isInsert && !column.isVirtualProperty && !column.asExpression;
}
