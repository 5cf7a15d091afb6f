import { Matches, type ValidationOptions } from 'class-validator';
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
