import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { heldValueOf, preparerOf } from '../../columns/cells.js';
import { isSameValue } from '../../columns/placeholder.js';
import { getOrCreate } from '../../common/collections.js';
import { keyText } from '../../common/text.js';
import type { ObjectName } from '../../storage/counters/counter-store.js';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { lookUpRows } from '../../storage/rows/row-access.js';
import { tableOf } from '../../storage/sql/statements.js';
import {
  copyOf,
  newValueOf,
  overrule,
  type Relation,
  setColumn,
  setRelation,
  setRelationIds,
  type Written,
} from './view-objects.js';

// The objects that `when`, `scope` and `date` are called with: rows as they are, or will be, stored.

/** Thrown through a user's function that reads a related row which has not been fetched. */
class Unloaded extends Error {
  constructor(readonly load: () => Promise<void>) {
    super('A related row is not loaded yet.');
  }
}

/** Calls `read` until the related rows that it asks for are there. */
export async function withRelations<Value>(read: () => Value): Promise<Value> {
  for (;;) {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Unloaded)) throw error;
      await error.load();
    }
  }
}

/** The same, for a row that may lack what `read` needs. Gives nothing where that throws. */
export function attempt<Value>(read: () => Value): Promise<Value | undefined> {
  return withRelations(read).catch(() => undefined);
}

export function columnsToLoad({ columns }: EntityMetadata): ColumnMetadata[] {
  return columns.filter(
    ({ isVirtualProperty, isDiscriminator, isVirtual }) =>
      !isVirtualProperty && !(isDiscriminator && isVirtual),
  );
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

  /** `values` are those of `columnsToLoad`, as the driver gave them. `entity` adds what no column holds. */
  stored(
    metadata: EntityMetadata,
    values: readonly unknown[],
    entity: ObjectLiteral = {},
  ): ObjectLiteral {
    const view = copyOf(metadata, entity);
    const { driver } = metadata.connection;
    for (const relation of metadata.relationsWithJoinColumns)
      setRelation(view, relation, undefined);
    columnsToLoad(metadata).forEach((column, index) =>
      setColumn(view, column, driver.prepareHydratedValue(values[index], column)),
    );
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
  changed(
    written: Written,
    values: readonly unknown[],
    computed?: Map<ColumnMetadata, unknown>,
  ): ObjectLiteral {
    const { metadata, entity, changes } = written;
    const view = this.stored(metadata, values, entity);
    const related = new Map<Relation, unknown>();
    for (const column of columnsToLoad(metadata)) {
      const { relationMetadata: relation, isUpdate, databaseName } = column;
      const [own, object] = newValueOf(column, written);
      const value: unknown = computed?.has(column)
        ? metadata.connection.driver.prepareHydratedValue(computed.get(column), column)
        : own;
      const isWritten = isUpdate && (changes?.columns?.has(databaseName) ?? true);
      // An object whose relation is not written may be stale, and then stands for another row than is stored.
      if (
        typeof object === 'object' &&
        object &&
        (isWritten || isSameValue(value, heldValueOf(column, view)))
      )
        related.set(relation!, object);
      // TypeORM stamps the row unless the caller has set the time.
      if (column.isUpdateDate && (value === undefined || !isWritten))
        setColumn(view, column, new Date());
      if (value === undefined || !isWritten) continue;
      if (relation && !column.isVirtual) setRelation(view, relation, undefined);
      setColumn(view, column, value);
    }
    for (const [relation, object] of related) setRelation(view, relation, object);
    return this.withStubs(metadata, view);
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
          const keys = [by.map((column, index) => preparerOf(column)(key[index]))];
          const from = await this.locate(tableOf(metadata));
          const read = async (ending?: string): Promise<unknown[] | undefined> =>
            (
              await lookUpRows(this.syntax, this.runner, metadata, {
                by,
                keys,
                read: columnsToLoad(metadata),
                from,
                ending,
              })
            )[0]![0];
          // A locked row may refer to one that is younger than the transaction's snapshot.
          const { forShare } = this.syntax;
          const row =
            (await read()) ??
            (forShare && this.runner.isTransactionActive ? await read(forShare) : undefined);
          loaded = row ? this.stored(metadata, row) : known;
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
            if (!loaded && needsRow(name)) throw new Unloaded(load);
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
