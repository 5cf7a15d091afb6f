import { Matches, type ValidationOptions } from 'class-validator';
import { DEFAULT_RANDOM_LENGTH } from '../generators/prefixed.generator.js';

function matching(
  prefix: string,
  rest: string,
  description: string,
  options?: ValidationOptions,
): PropertyDecorator {
  const pattern = new RegExp(`^${prefix.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}${rest}$`);
  return Matches(pattern, { message: `$property must be ${description}`, ...options });
}

/** Checks in a DTO that a value is a TypeID with this prefix. */
export function IsTypeId(prefix: string, options?: ValidationOptions): PropertyDecorator {
  return matching(
    prefix && `${prefix}_`,
    '[0-7][0-9a-hjkmnp-tv-z]{25}',
    `a TypeID with the prefix "${prefix}"`,
    options,
  );
}

/** Checks in a DTO that a value is a ULID in upper case, as it is stored. */
export function IsUlid(options?: ValidationOptions): PropertyDecorator {
  return matching('', '[0-7][0-9A-HJKMNP-TV-Z]{25}', 'a ULID', options);
}

/** Checks in a DTO that a value is a `@PrefixedId` with this prefix and length (default: 24). */
export function IsPrefixedId(
  prefix: string,
  { length = DEFAULT_RANDOM_LENGTH, ...options }: ValidationOptions & { length?: number } = {},
): PropertyDecorator {
  return matching(prefix, `[0-9a-z]{${length}}`, `an id with the prefix "${prefix}"`, options);
}
