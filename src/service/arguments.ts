import { inspect } from 'node:util';
import { IdGenError } from '../common/errors.js';
import { SAFE_INTEGER_MAX } from '../common/integers.js';
import { isEntity } from '../persistence/entity-values.js';
import type { NextOptions } from './id-generator.service.js';

const MAX_COUNT = 1_000_000;

/** The options of every overload of `next`. */
export type AnyNextOptions = NextOptions & { property?: string; as?: 'bigint' };

export function invalidArgument(causeAndFix: string): IdGenError {
  return new IdGenError('INVALID_ARGUMENT', causeAndFix);
}

export function checkCount(count: number): void {
  if (Number.isInteger(count) && count >= 0 && count <= MAX_COUNT) return;
  throw invalidArgument(
    `count must be a whole number from 0 to ${MAX_COUNT}, not ${inspect(count, { depth: -1 })}. For more, call nextMany again.`,
  );
}

export function checkEntities(entities: unknown): void {
  if (!Array.isArray(entities))
    throw invalidArgument('The rows are not an array. Pass an array of objects.');
  const index = entities.findIndex((entity) => !isEntity(entity) || Array.isArray(entity));
  if (index >= 0)
    throw invalidArgument(`Row ${index} is not an object. Pass an object for each row.`);
}

/** A counter's value where no column says what type it has. */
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

/** Picks the generated property that `next(Entity)` means. */
export function pickProperty(
  entity: string,
  wanted: string | undefined,
  generated: readonly { path: string; isKey: boolean }[],
  hasId: boolean,
): string {
  const paths = generated.map(({ path }) => path);
  const keys = generated.filter(({ isKey }) => isKey).map(({ path }) => path);
  // The result is typed as the entity's `id`, so where there is one, nothing else may stand in.
  const candidates = hasId ? paths.filter((path) => path === 'id') : keys.length > 0 ? keys : paths;
  const chosen = wanted ?? (candidates.length === 1 ? candidates[0] : undefined);
  if (chosen !== undefined && paths.includes(chosen)) return chosen;
  if (paths.length === 0)
    throw new IdGenError(
      'UNKNOWN_GENERATOR',
      `${entity} has no generated column. Add @GeneratedValue() to one.`,
    );
  throw invalidArgument(
    `${entity} has no generated ${wanted ?? 'id'}. Pass options.property, one of: ${paths.join(', ')}.`,
  );
}

export function notAvailableAhead(label: string): IdGenError {
  return new IdGenError(
    'NOT_AVAILABLE_AHEAD',
    `${label} is IDENTITY: the database makes its value during the insert. Use SEQUENCE to have ids ahead of save.`,
  );
}

export function unknownGenerator(name: string, known: Iterable<string>): IdGenError {
  return new IdGenError(
    'UNKNOWN_GENERATOR',
    `There is no generator "${name}". Declare it, or use one of: ${[...known].join(', ') || '(none is declared)'}.`,
  );
}
