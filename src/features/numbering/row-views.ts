import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { heldValueOf, holderOf, preparerOf } from '../../columns/cells.js';
import { isSameValue } from '../../columns/placeholder.js';
import { getOrCreate } from '../../common/collections.js';
import { keyText } from '../../common/text.js';
import { dialectOf } from '../../dialects/index.js';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { type Lookup, lookUpRows } from '../../storage/rows/row-access.js';
import { tableOf } from '../../storage/sql/statements.js';
import type { RelationMetadata } from '../../writing/cascades.js';
import { hiddenButRead, storedColumns, visibleColumns } from './dependencies.js';
import { mustOpenNoSnapshot } from './snapshots.js';
import {
  copyOf,
  newValueOf,
  overrule,
  PLAIN_PROPERTY,
  setColumn,
  setRelation,
  setRelationIds,
  type Written,
} from './view-objects.js';

// The objects that `when`, `scope` and `date` are called with: rows as they are, or will be, stored.

/** A stored row as the driver gave it, by the database names of the columns that were read. */
export type Cells = ReadonlyMap<string, unknown>;

export function cellsOf(columns: readonly ColumnMetadata[], values: readonly unknown[]): Cells {
  return new Map(columns.map(({ databaseName }, index) => [databaseName, values[index]]));
}

/** Loaders for what the running function read but was not loaded: a related row or a `select: false` column. */
let missed: Set<() => Promise<void>> | undefined;

/**
 * Calls `read`, loads what it missed, and repeats until it misses nothing. Only the last
 * call's result or error counts.
 */
export async function withRelations<Value>(read: () => Value): Promise<Value> {
  for (;;) {
    const loads = (missed = new Set());
    try {
      const value = read();
      if (loads.size === 0) return value;
    } catch (error) {
      if (loads.size === 0) throw error;
    } finally {
      missed = undefined;
    }
    for (const load of loads) await load();
  }
}

/** Like `withRelations`, for a row that may lack what `read` needs. Returns undefined if `read` throws. */
export function attempt<Value>(read: () => Value): Promise<Value | undefined> {
  return withRelations(read).catch(() => undefined);
}

/** Makes the views of one write or audit, and fetches each related row once. */
export class RowViews {
  private readonly related = new Map<string, ObjectLiteral>();
  private readonly stubs = new WeakSet<object>();

  constructor(
    private readonly syntax: Syntax,
    private readonly runner: QueryRunner,
    private readonly locate: (table: ObjectName) => Promise<ObjectName> = (table) =>
      Promise.resolve(table),
  ) {}

  /** A view of a stored row. `entity` supplies the properties that are not among `cells`. */
  stored(metadata: EntityMetadata, cells: Cells, entity: ObjectLiteral = {}): ObjectLiteral {
    const view = copyOf(metadata, entity);
    const { driver } = metadata.connection;
    const isRead = ({ databaseName }: ColumnMetadata): boolean => cells.has(databaseName);
    for (const relation of metadata.relationsWithJoinColumns)
      if (relation.joinColumns.some(isRead)) setRelation(view, relation, undefined);
    for (const column of storedColumns(metadata))
      if (isRead(column))
        setColumn(
          view,
          column,
          driver.prepareHydratedValue(cells.get(column.databaseName), column),
        );
      else if (!column.isSelect && !column.relationMetadata)
        this.fetchOnRead(metadata, view, column);
    return this.withStubs(metadata, view);
  }

  /** A new row: a column that the object leaves out has its default, or null. */
  inserted({ metadata, entity, changes }: Written): ObjectLiteral {
    const view = copyOf(metadata, entity);
    for (const [relation, parent] of changes?.links ?? []) setRelation(view, relation, parent);
    for (const column of metadata.columns) {
      overrule(metadata, column, view);
      const {
        default: fallback,
        relationMetadata: relation,
        isVirtual,
      } = column as typeof column & { default: unknown };
      const hasConstant = fallback !== undefined && typeof fallback !== 'function';
      if (hasConstant && !column.isInsert && !relation) setColumn(view, column, fallback);
      if ((isVirtual && !relation) || column.getEntityValue(view) !== undefined) continue;
      if (relation && relation.getEntityValue(view) !== undefined) continue;
      if (hasConstant) setColumn(view, column, fallback);
      else if (
        column.isNullable &&
        fallback === undefined &&
        !column.isCreateDate &&
        !column.isUpdateDate
      )
        setColumn(view, column, null);
    }
    return this.withStubs(metadata, view);
  }

  /** A stored row with the changes that an update will write laid over it. */
  changed(written: Written, cells: Cells, entity: ObjectLiteral = written.entity): ObjectLiteral {
    const { metadata, changes } = written;
    const view = this.stored(metadata, cells, entity);
    const related = new Map<RelationMetadata, unknown>();
    for (const column of storedColumns(metadata)) {
      const { relationMetadata: relation, isUpdate, databaseName } = column;
      const [value, object] = newValueOf(column, written);
      const isWritten = isUpdate && (changes?.columns?.has(databaseName) ?? true);
      // If the relation is not written, its object may be stale. Use it only if its key equals the stored one.
      if (
        typeof object === 'object' &&
        object &&
        (isWritten || isSameValue(value, heldValueOf(column, view)))
      )
        related.set(relation!, object);
      // TypeORM stamps the row unless the caller has set the time.
      if (column.isUpdateDate && (value === undefined || !isWritten))
        setColumn(view, column, new Date());
      // A value that is given as SQL is unknown until the row is stored.
      if (value === undefined || typeof value === 'function' || !isWritten) continue;
      if (relation && !column.isVirtual) setRelation(view, relation, undefined);
      setColumn(view, column, value);
    }
    for (const [relation, object] of related) setRelation(view, relation, object);
    return this.withStubs(metadata, view);
  }

  private fetchOnRead(metadata: EntityMetadata, view: ObjectLiteral, column: ColumnMetadata): void {
    const holder = holderOf(column, view);
    if (holder[column.propertyName] !== undefined) return;
    const set = (value: unknown): void =>
      void Object.defineProperty(holder, column.propertyName, { ...PLAIN_PROPERTY, value });
    const load = async (): Promise<void> => {
      hiddenButRead.add(column);
      const by = metadata.primaryColumns;
      const cells = await this.fetch(
        metadata,
        by,
        by.map((key) => heldValueOf(key, view)),
        [column],
      );
      set(metadata.connection.driver.prepareHydratedValue(cells?.get(column.databaseName), column));
    };
    const get = (): undefined => void missed?.add(load);
    Object.defineProperty(holder, column.propertyName, {
      get,
      set,
      enumerable: false,
      configurable: true,
    });
  }

  private async fetch(
    metadata: EntityMetadata,
    by: ColumnMetadata[],
    key: unknown[],
    read: ColumnMetadata[],
  ): Promise<Cells | undefined> {
    const keys = [by.map((column, index) => preparerOf(column)(key[index]))];
    const { syntax, runner } = this;
    const from = await this.locate(tableOf(metadata));
    const lookup = { by, keys, read, from };
    const find = async (lock?: Pick<Lookup, 'prefix' | 'ending'>): Promise<unknown[] | undefined> =>
      (await lookUpRows(syntax, runner, metadata, { ...lookup, ...lock }))[0]![0];
    let row = (await mustOpenNoSnapshot(runner)) ? undefined : await find();
    // A locked row may refer to a row newer than the transaction's snapshot. Only a locking read sees that.
    if (!row && syntax.forShare && runner.isTransactionActive)
      row = await find({
        prefix: await dialectOf(runner.connection)!.pastSnapshot?.(runner),
        ending: syntax.forShare,
      });
    return row && cellsOf(read, row);
  }

  /** A relation of which only the key is known gets a stand-in that fetches the rest when it is read. */
  private withStubs(metadata: EntityMetadata, view: ObjectLiteral): ObjectLiteral {
    for (const relation of metadata.relationsWithJoinColumns) {
      const { joinColumns, inverseEntityMetadata: other } = relation;
      const given: unknown = relation.getEntityValue(view);
      const by = joinColumns.map(({ referencedColumn }) => referencedColumn!);
      const isObject = typeof given === 'object' && given !== null;
      if (
        isObject &&
        (this.stubs.has(given) ||
          Object.values(given).filter((part) => part !== undefined).length > by.length)
      )
        continue;
      const key = joinColumns.map((column): unknown =>
        isObject
          ? column.referencedColumn!.getEntityValue(given)
          : (given ?? column.getEntityValue(view)),
      );
      if (key.every((value) => value != null))
        setRelation(view, relation, this.stub(other, by, key));
      else if (given === undefined && key.includes(null)) setRelation(view, relation, null);
    }
    setRelationIds(metadata, view);
    return view;
  }

  private stub(metadata: EntityMetadata, by: ColumnMetadata[], key: unknown[]): ObjectLiteral {
    return getOrCreate(
      this.related,
      `${metadata.tablePath} ${by.map(({ databaseName }) => databaseName).join()} ${keyText(key)}`,
      () => {
        const known = copyOf(metadata, {});
        by.forEach((column, index) => setColumn(known, column, key[index]));
        let loaded: ObjectLiteral | undefined;
        const load = async (): Promise<void> => {
          const cells = await this.fetch(metadata, by, key, visibleColumns(metadata));
          loaded = cells ? this.stored(metadata, cells, known) : known;
          Object.assign(known, loaded);
        };
        // A getter or a method of the class may read any column.
        const needsRow = (name: string | symbol): boolean =>
          !by.some(({ propertyPath }) => propertyPath.split('.')[0] === name) &&
          ((name in known && !(name in Object.prototype)) ||
            [...metadata.ownColumns, ...metadata.relationsWithJoinColumns].some(
              ({ propertyName }) => propertyName === name,
            ));
        const stub = new Proxy(known, {
          get(target, name): unknown {
            if (!loaded && needsRow(name)) missed?.add(load);
            const from = loaded ?? target;
            const value: unknown = Reflect.get(from, name);
            return typeof value === 'function' && name !== 'constructor' ? value.bind(from) : value;
          },
        });
        this.stubs.add(stub);
        return stub;
      },
    );
  }
}
