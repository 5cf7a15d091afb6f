import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isBinaryUuid } from '../columns/binary-uuid.js';
import { transformed } from '../columns/column-codec.js';
import { getOrCreate } from '../common/collections.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import { overlay, type Wrappers } from './wrappers.js';

type Relation = EntityMetadata['relations'][number];

/** TypeORM's relation code skips a key's transformer. These wrappers apply it for `binaryUuid()` keys. */
export function supportBinaryKeys(wrappers: Wrappers): void {
  const columns = wrappers.dataSource.entityMetadatas.flatMap((metadata) => metadata.columns);
  if (!columns.some(isBinary)) return;
  for (const column of columns) {
    // A join column gets the type of the column that it refers to, but not its transformer.
    const origins = new Set([column]);
    // Iterating a Set also visits the entries added meanwhile, once each, so a cycle of foreign keys ends.
    for (const origin of origins)
      if (!origin.transformer && origin.referencedColumn) origins.add(origin.referencedColumn);
    column.transformer ??= [...origins].find(isBinary)?.transformer;
  }

  const wrap = wrappers.neededBy('binaryUuid()');
  type Load = (relation: Relation, owners: unknown, ...rest: unknown[]) => Promise<ObjectLiteral[]>;
  wrap(
    'RelationLoader.load',
    (original: Load) =>
      function (relation, owners, ...rest) {
        return original.call(
          this,
          relation,
          new StoredKeys().of(relation.entityMetadata, owners),
          ...rest,
        );
      },
  );
  wrap(
    'RelationIdLoader.load',
    (original: Load) =>
      function (relation, owners, related) {
        const keys = new StoredKeys();
        const stored = [
          keys.of(relation.entityMetadata, owners),
          keys.of(relation.inverseEntityMetadata, related),
        ] as const;
        return original.call(this, relation, ...stored).then((rows) => keys.restore(rows));
      },
  );

  interface Editor {
    expressionMap: { relationMetadata: Relation; of: unknown };
  }
  for (const name of ['RelationRemover.remove', 'RelationUpdater.update'] as const) {
    wrap(
      name,
      (original: (value: unknown) => Promise<void>) =>
        function (this: Editor, value) {
          const { relationMetadata: relation, of } = this.expressionMap;
          // RelationUpdater's other operations write through columns, which apply the transformer.
          if (name === 'RelationUpdater.update' && (value !== null || relation.isWithJoinColumn))
            return original.call(this, value);
          const keys = new StoredKeys();
          const expressionMap = overlay(this.expressionMap, {
            of: keys.of(relation.entityMetadata, of),
          });
          return original.call(
            overlay(this, { expressionMap }),
            keys.of(relation.inverseEntityMetadata, value),
          );
        },
    );
  }
}

function isBinary({ transformer }: ColumnMetadata): boolean {
  return isBinaryUuid(transformer);
}

/** Gives equal keys one Buffer, since TypeORM compares them by identity. */
class StoredKeys {
  private readonly buffers = new Map<string, Buffer>();
  private readonly texts = new Map<string, unknown>();

  /** Copies entities, or bare keys, with their binary columns converted to Buffers for the driver. */
  of(metadata: EntityMetadata, given: unknown): unknown {
    if (given == null || !metadata.columns.some(isBinary)) return given;
    if (Array.isArray(given)) return given.map((item) => this.of(metadata, item));
    const source =
      typeof given === 'object' ? given : metadata.primaryColumns[0]!.createValueMap(given);
    const copy = {};
    for (const column of metadata.columns) {
      // `getEntityValue` on a lazy relation's virtual join column would load the relation.
      const value: unknown =
        column.isVirtual && column.relationMetadata?.isLazy
          ? undefined
          : column.getEntityValue(source);
      if (value !== undefined)
        column.setEntityValue(
          copy,
          isBinary(column) && value ? this.bytesOf(column, value) : value,
        );
    }
    return copy;
  }

  restore(rows: ObjectLiteral[]): ObjectLiteral[] {
    if (this.texts.size === 0) return rows;
    const textOf = (value: unknown): unknown =>
      (value instanceof Uint8Array && this.texts.get(Buffer.from(value).toString('hex'))) || value;
    return rows.map((row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name, textOf(value)])),
    );
  }

  private bytesOf(column: ColumnMetadata, value: unknown): Buffer {
    const bytes = transformed(column, value) as Buffer;
    this.texts.set(bytes.toString('hex'), value);
    return getOrCreate(this.buffers, bytes.toString('hex'), () => bytes);
  }
}
