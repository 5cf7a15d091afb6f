import type { DataSource } from 'typeorm';
import { INT64_MAX, SAFE_INTEGER_MAX, smallest } from '../common/integers.js';
import { typeTraitsOf } from '../dialects/index.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { NumberTypes } from '../storage/sql/probes.js';

/** What a column can hold, and how the driver gives it back. */
export type ColumnType = { readonly name: string } & (
  | {
      readonly kind: 'integer';
      readonly lowest: bigint;
      readonly highest: bigint;
      readonly scale: number;
      readonly reloadsAs: string;
    }
  | { readonly kind: 'text'; readonly length: number; readonly padded: boolean }
  | { readonly kind: 'time'; readonly precision: number }
  | { readonly kind: 'binary'; readonly length: number; readonly padded: boolean }
  | { readonly kind: 'uuid'; readonly inCapitals?: boolean }
  | { readonly kind: 'other' }
);

const INTEGER_BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  int2: 16,
  mediumint: 24,
  int: 32,
  int4: 32,
  integer: 32,
  bigint: 64,
  int8: 64,
  int64: 64,
  'unsigned big int': 64,
};

export function columnTypeOf(
  column: ColumnMetadata,
  dataSource: DataSource,
  numbers: NumberTypes,
): ColumnType {
  const { driver } = dataSource;
  const name = driver.normalizeType({ ...column, type: column.type });
  const {
    dynamic,
    trimsChar,
    hasUnsigned,
    decimalPrecision = 1000,
    timePrecision = 3,
  } = typeTraitsOf(dataSource);
  const length = Number(driver.getColumnLength(column));

  if (column.isArray || column.type === Boolean || /^(bool|simple-)/.test(String(column.type)))
    return { name: column.isArray ? `${name}[]` : name, kind: 'other' };
  if (column.type === 'uuid' || name === 'uniqueidentifier')
    return {
      name,
      kind: 'uuid',
      inCapitals: typeTraitsOf(dataSource).capitalizesUuids?.(dataSource.options),
    };
  const bits = INTEGER_BITS[name];
  if (bits) {
    const width = BigInt(dynamic && bits === 32 ? 64 : bits);
    const isUnsigned = hasUnsigned && column.unsigned;
    const highest = 2n ** (isUnsigned ? width : width - 1n) - 1n;
    return integerType(
      name,
      isUnsigned ? 0n : -highest - 1n,
      highest,
      0,
      bits === 64 ? numbers.bigint : numbers.int,
    );
  }
  if (/^(numeric|decimal|number)$/.test(name)) {
    const precision = column.precision ?? decimalPrecision;
    const scale = column.scale ?? 0;
    const highest = smallest(
      10n ** BigInt(Math.max(precision - scale, 0)) - 1n,
      dynamic ? INT64_MAX : 10n ** 65n,
    );
    return integerType(name, -highest, highest, scale, numbers.decimal);
  }
  if (/char|text|clob|^string$/.test(name)) {
    const fixed = isFixedChar(name) && !dynamic;
    return {
      name,
      kind: 'text',
      length: length || (fixed ? 1 : name === 'tinytext' ? 255 : Infinity),
      padded: fixed && !trimsChar,
    };
  }
  if (/binary|blob|bytea|^raw$/.test(name))
    return {
      name,
      kind: 'binary',
      length: length || (name === 'binary' ? 1 : Infinity),
      padded: name === 'binary',
    };
  if (/^(timestamp|datetime|date$)/.test(name))
    return {
      name,
      kind: 'time',
      precision: dynamic ? 3 : (column.precision ?? timePrecision),
    };
  return { name, kind: 'other' };
}

/** A text as a column of this type compares it: `char` ignores the spaces at its end. */
export function withoutPadding(text: string, { name }: ColumnType): string {
  return isFixedChar(name) ? text.trimEnd() : text;
}

function isFixedChar(name: string): boolean {
  return /^n?char(acter)?$/.test(name);
}

function integerType(
  name: string,
  lowest: bigint,
  highest: bigint,
  scale: number,
  reloadsAs: string,
): ColumnType {
  const exact = reloadsAs !== 'number' || highest <= SAFE_INTEGER_MAX;
  return {
    name,
    kind: 'integer',
    scale,
    reloadsAs,
    lowest: exact || lowest === 0n ? lowest : -SAFE_INTEGER_MAX,
    highest: exact ? highest : SAFE_INTEGER_MAX,
  };
}
