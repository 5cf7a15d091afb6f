import type { ValidationOptions } from 'class-validator';
// Imported by path, since class-validator's index loads over 300 files, and a bundler could not follow a
// lazy `require`.
import { Matches } from 'class-validator/cjs/decorator/string/Matches.js';
import { escapeRegExp } from '../common/text.js';

/** A class-validator decorator for ids that are `prefix`, then the pattern `rest`. */
export function matching(
  prefix: string,
  rest: string,
  description: string,
  options?: ValidationOptions,
): PropertyDecorator {
  const pattern = new RegExp(`^${escapeRegExp(prefix)}${rest}$`);
  return Matches(pattern, { message: `$property must be ${description}`, ...options });
}
