import type { Driver } from 'typeorm';
import { IdGenError } from '../common/errors.js';
import { SAFE_INTEGER_MAX, smallest } from '../common/integers.js';
import type { ColumnMetadata } from '../storage/dialect.js';
import type { capacityOf } from '../storage/sql/column-facts.js';
import { binaryUuid } from './binary-uuid.js';
import type { ColumnType } from './column-type.js';

type Of<Kind> = Extract<ColumnType, { kind: Kind }>;

/** Turns a generated value into what a reload of the column would give, or refuses it. */
export class ColumnCodec {
  private readonly transformers;
  /** Whole numbers from 0 up to this one need no conversion. */
  private plainUpTo: number;

  constructor(
    private readonly label: string,
    private readonly column: ColumnMetadata,
    public type: ColumnType,
    private readonly driver: Driver,
  ) {
    this.transformers = [column.transformer ?? []].flat();
    const isPlain = type.kind === 'integer' && type.reloadsAs === 'number' && !column.transformer;
    this.plainUpTo = isPlain ? Number(type.highest) : -1;
  }

  /** Applies the real column's limits, where they are tighter than the mapping's. */
  narrow({
    highest,
    length = Infinity,
    precision = Infinity,
  }: ReturnType<typeof capacityOf>): void {
    const { type } = this;
    if (type.kind === 'text') this.type = { ...type, length: Math.min(type.length, length) };
    if (type.kind === 'time')
      this.type = { ...type, precision: Math.min(type.precision, precision) };
    if (type.kind !== 'integer' || highest === undefined) return;
    this.type = { ...type, highest: smallest(type.highest, highest) };
    this.plainUpTo = Math.min(this.plainUpTo, Number(highest));
  }

  /** The highest whole number that the column and its property can both hold. */
  get highestNumber(): bigint | undefined {
    const { type } = this;
    if (type.kind !== 'integer') return undefined;
    const becomesNumber =
      this.transformers.length > 0 && typeof this.from(this.integer(type, 1n)) === 'number';
    return becomesNumber ? smallest(type.highest, SAFE_INTEGER_MAX) : type.highest;
  }

  /** For the built-in generators, which make values as the column stores them. */
  fromStored(value: unknown): unknown {
    if (Number.isInteger(value) && (value as number) >= 0 && (value as number) <= this.plainUpTo)
      return value;
    const { type } = this;
    if (type.kind === 'binary' && typeof value === 'string') return this.fromUuid(value);
    const stored = this.fit(value);
    if (type.kind === 'time') return this.driver.prepareHydratedValue(stored, this.column);
    if (this.transformers.length === 0) return stored;
    const property = this.from(stored);
    const rounded = typeof property === 'number' && Math.abs(property) > Number.MAX_SAFE_INTEGER;
    if (rounded || !this.isSame(this.toStored(property), stored)) {
      throw this.refuse(
        value,
        'does not come back whole from its transformer. Use a transformer that keeps every digit, such as one to bigint',
      );
    }
    return property;
  }

  /** For custom generators, which make values as the entity holds them. */
  fromProperty(value: unknown): unknown {
    const { kind } = this.type;
    if (kind === 'other' || (kind === 'binary' && typeof value !== 'string')) return value;
    if (kind === 'binary') return this.fromUuid(value as string);
    return this.fromStored(this.toStored(value));
  }

  private fromUuid(uuid: string): unknown {
    if (this.transformers.length === 0) return binaryUuid().to(uuid);
    return this.from(this.toStored(uuid));
  }

  private fit(value: unknown): unknown {
    const { type } = this;
    switch (type.kind) {
      case 'integer':
        return this.integer(type, typeof value === 'bigint' ? value : this.toBigint(value));
      case 'text':
        return this.text(type, value);
      case 'time':
        return this.time(type, value);
      case 'uuid':
        return type.inCapitals ? String(value).toUpperCase() : String(value).toLowerCase();
      default:
        return value;
    }
  }

  private integer(type: Of<'integer'>, value: bigint): unknown {
    if (value > type.highest || value < type.lowest) {
      const limit =
        type.highest === SAFE_INTEGER_MAX
          ? `a JavaScript number, which is exact up to ${type.highest}. Have the driver return text or bigint for it`
          : `its ${type.name} column, which ends at ${type.highest}. Widen the column`;
      throw this.refuse(value, `does not fit ${limit}`);
    }
    if (type.reloadsAs === 'number') return Number(value);
    if (type.reloadsAs === 'bigint') return value;
    return type.scale > 0 ? `${value}.${'0'.repeat(type.scale)}` : String(value);
  }

  private toBigint(value: unknown): bigint {
    if (Number.isSafeInteger(value)) return BigInt(value as number);
    const digits = typeof value === 'string' ? /^(-?\d+)(\.0*)?$/.exec(value)?.[1] : undefined;
    if (digits) return BigInt(digits);
    throw this.refuse(
      value,
      `is not an exact whole number, which its ${this.type.name} column needs. Return a bigint, digits or a safe integer`,
    );
  }

  private text(type: Of<'text'>, value: unknown): string {
    if (typeof value !== 'string' && typeof value !== 'bigint' && !Number.isSafeInteger(value)) {
      throw this.refuse(
        value,
        `is not text, which its ${type.name} column needs. Return text or a whole number`,
      );
    }
    const text = String(value);
    // Databases count code points, whereas `length` counts a surrogate pair twice.
    const length = text.length > type.length || type.padded ? [...text].length : text.length;
    if (length > type.length)
      throw this.refuse(
        text,
        `has ${length} characters, and its column holds ${type.length}. Widen the column`,
      );
    return type.padded ? text + ' '.repeat(type.length - length) : text;
  }

  private time(type: Of<'time'>, value: unknown): unknown {
    if (typeof value !== 'object' || type.precision >= 3 || type.name === 'date') return value;
    const millis = Number(value);
    return new Date(millis - (millis % 10 ** (3 - type.precision)));
  }

  private isSame(transformed: unknown, stored: unknown): boolean {
    const plain = (value: unknown): string =>
      this.type.kind === 'integer' ? String(value).replace(/\.0*$/, '') : String(value).trimEnd();
    return plain(transformed) === plain(stored);
  }

  toStored(value: unknown): unknown {
    return transformed(this.column, value);
  }

  private from(value: unknown): unknown {
    return this.transformers.reduceRight(
      (result, transformer): unknown => transformer.from(result),
      value,
    );
  }

  private refuse(value: unknown, causeAndFix: string): IdGenError {
    return new IdGenError(
      'VALUE_DOES_NOT_FIT',
      `${this.label}: the generated value ${String(value).slice(0, 80)} ${causeAndFix}.`,
    );
  }
}

/** Converts a property value to its database value, through the `to` of each transformer. */
export function transformed({ transformer = [] }: ColumnMetadata, value: unknown): unknown {
  return [transformer].flat().reduce((result, step): unknown => step.to(result), value);
}
