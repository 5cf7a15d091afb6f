import { Matches, type ValidationOptions } from 'class-validator';

/** A class-validator decorator for ids that are `prefix`, then the pattern `rest`. */
export function matching(
  prefix: string,
  rest: string,
  description: string,
  options?: ValidationOptions,
): PropertyDecorator {
  const pattern = new RegExp(`^${prefix.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}${rest}$`);
  return Matches(pattern, { message: `$property must be ${description}`, ...options });
}
