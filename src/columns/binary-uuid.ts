import type { ValueTransformer } from 'typeorm';
import { IdGenError } from '../common/errors.js';

const BRAND = Symbol.for('nestjs-idgen.binary-uuid');
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

export function isBinaryUuid(transformer: ValueTransformer | ValueTransformer[] = []): boolean {
  return [transformer].flat().some((step) => BRAND in step);
}

/**
 * Keeps a UUID as text on the entity and as 16 bytes in a `BINARY(16)` column, in Hibernate's
 * byte order. `swapped` gives the order of MySQL's `UUID_TO_BIN(x, 1)`.
 */
export function binaryUuid({ swapped = false }: { swapped?: boolean } = {}): ValueTransformer {
  return {
    ...{ [BRAND]: true },
    // TypeORM also passes values that are already converted, and find operators.
    to(value: unknown): unknown {
      if (typeof value !== 'string') return value;
      if (!UUID.test(value))
        throw new IdGenError(
          'VALUE_DOES_NOT_FIT',
          `"${value.slice(0, 60)}" is not a UUID. Check ids from users with @IsUUID() or ParseUUIDPipe.`,
        );
      const [low, middle, high, ...rest] = value.split('-');
      return Buffer.from(
        (swapped ? [high, middle, low, ...rest] : [low, middle, high, ...rest]).join(''),
        'hex',
      );
    },
    from(value: unknown): unknown {
      if (!ArrayBuffer.isView(value)) return value;
      const stored = Buffer.from(value.buffer, value.byteOffset, 16).toString('hex');
      const hex = swapped ? stored.replace(/^(.{4})(.{4})(.{8})/, '$3$2$1') : stored;
      return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    },
  };
}
