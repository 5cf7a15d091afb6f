import { inspect } from 'node:util';
import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { IdGenError, invalidArgument } from '../common/errors.js';
import { SAFE_INTEGER_MAX } from '../common/integers.js';
import { isWhole, show } from '../declarations/option-rules.js';
import type { RowSource } from '../features/bulk/chunk-reader.js';
import { checkEntity } from '../writing/entity-values.js';
import type { NextOptions } from './id-generator.service.js';

const MAX_COUNT = 1_000_000;

/** The options of every overload of `next`. */
export type AnyNextOptions = NextOptions & { property?: string; as?: 'bigint' };

export function checkCount(count: number): void {
  if (Number.isInteger(count) && count >= 0 && count <= MAX_COUNT) return;
  throw invalidArgument(
    `count must be a whole number from 0 to ${MAX_COUNT}, not ${inspect(count, { depth: -1 })}. For more, call nextMany again.`,
  );
}

export function checkEntities(entities: unknown): void {
  if (!Array.isArray(entities))
    throw invalidArgument('The rows are not an array. Pass an array of objects.');
  for (let index = 0; index < entities.length; index++) checkEntity(entities[index], index);
}

export function checkSource(rows: unknown): asserts rows is RowSource {
  if (
    typeof rows !== 'object' ||
    rows === null ||
    !(Symbol.iterator in rows || Symbol.asyncIterator in rows)
  )
    throw invalidArgument(
      'The rows cannot be iterated. Pass an iterable, an async iterable or a stream of objects.',
    );
}

/** Converts a counter's value when there is no column to decide its type. */
export function withoutColumn(value: unknown, label: string, as?: 'bigint'): unknown {
  if (as === 'bigint') {
    if (/^-?\d+$/.test(String(value))) return BigInt(value as string);
    throw invalidArgument(`${label} does not make whole numbers. Leave out as: 'bigint'.`);
  }
  if (typeof value !== 'bigint') return value;
  if (value <= SAFE_INTEGER_MAX && value >= -SAFE_INTEGER_MAX) return Number(value);
  throw new IdGenError(
    'VALUE_DOES_NOT_FIT',
    `${label} gave ${value}, which a JavaScript number would round. Pass { as: 'bigint' }.`,
  );
}

export function checkNextNumber(number: unknown): void {
  if (isWhole(typeof number === 'bigint' ? Number(number) : number, 0)) return;
  throw invalidArgument(
    `The next number must be a whole number from 0 to ${SAFE_INTEGER_MAX}, not ${show(number)}.`,
  );
}

export function metadataOf(dataSource: DataSource, type: unknown): EntityMetadata {
  const target = type as EntityTarget<ObjectLiteral>;
  if (type != null && type !== Object && dataSource.hasMetadata(target))
    return dataSource.getMetadata(target);
  const name = typeof type === 'function' ? type.name : typeof type;
  throw invalidArgument(
    `${name} is not an entity of this data source. Add it to the data source's entities or, for plain objects, pass options.target.`,
  );
}
