import { INT64_MAX } from '../common/integers.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { ColumnCodec } from './column-codec.js';

export const UUID_LENGTH = 36;

/** What a generator makes, as far as start-up can tell. */
export type Output =
  | { readonly kind: 'number'; readonly reaches: bigint }
  | {
      readonly kind: 'text';
      readonly shortest: number;
      /** Absent where a row's values or a function decide it. */
      readonly longest?: number;
      readonly mayBeDigits?: boolean;
    }
  | { readonly kind: 'uuid' | 'time' };

/** Why the column cannot hold the generator's values, and the fix. */
export function misfitOf(output: Output, codec: ColumnCodec): string | undefined {
  const { type } = codec;
  const needsText = (length: number, otherwise: string): string | undefined => {
    if (type.kind !== 'text') return `its ${type.name} column cannot hold ${otherwise}`;
    return type.length >= length
      ? undefined
      : `its column holds ${type.length} characters, and the values need ${length}. Widen the column.`;
  };
  switch (output.kind) {
    case 'number': {
      const highest = codec.highestNumber;
      if (highest === undefined)
        return needsText(
          String(output.reaches).length,
          'whole numbers exactly. Use an integer, numeric or text column.',
        );
      if (highest >= output.reaches) return undefined;
      const fix =
        output.reaches === INT64_MAX
          ? 'Use a bigint column that reloads as text or bigint; on SQLite, a text column.'
          : 'Widen the column, or lower initialValue.';
      return `its ${type.name} column and property hold up to ${highest}, and the values reach ${output.reaches}. ${fix}`;
    }
    case 'text':
      return needsText(output.shortest, 'text. Use a varchar or text column.');
    case 'uuid':
      if (type.kind === 'uuid') return undefined;
      if (type.kind !== 'binary')
        return needsText(UUID_LENGTH, 'a UUID. Use a uuid, text or BINARY(16) column.');
      return type.length === 16 || (type.length > 16 && !type.padded)
        ? undefined
        : `its column holds ${type.length} bytes, and a UUID has 16. Use length: 16.`;
    case 'time':
      return type.kind === 'time'
        ? undefined
        : `its ${type.name} column cannot hold a time. Use a timestamp or datetime column.`;
  }
}

/** Why TypeORM would not store a generated value in this column, and the fix. */
export function clashWithTypeOrm(column: ColumnMetadata): string | undefined {
  if (column.isGenerated)
    return 'TypeORM generates it too, and would drop our value. Replace @PrimaryGeneratedColumn with @PrimaryColumn, or remove @Generated. A bare @GeneratedValue(), or @UuidGenerator() on a uuid, takes it over as it is.';
  return whyUnwritten(column);
}

/** Like `clashWithTypeOrm`, but allows a column that TypeORM generates too. */
export function whyUnwritten(column: ColumnMetadata): string | undefined {
  if (
    column.isCreateDate ||
    column.isUpdateDate ||
    column.isDeleteDate ||
    column.isVersion ||
    column.isDiscriminator ||
    column.asExpression
  ) {
    return 'TypeORM or the database already sets it. Use a plain @Column, or remove the generator.';
  }
  if (column.relationMetadata && !column.isGenerated)
    return 'it takes its value from a relation. Put the generator on the column that it refers to.';
  if (!column.isInsert || column.isVirtualProperty)
    return 'TypeORM does not insert it, so a generated value would be lost. Use a @Column without insert: false.';
  return undefined;
}
