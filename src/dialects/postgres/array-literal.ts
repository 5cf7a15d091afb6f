const NEEDS_ESCAPE = /["\\]/;

/**
 * The text of an array of plain values, made in one step. The driver makes several strings for
 * each element. Gives nothing for the values that only the driver can encode.
 */
export function plainArrayLiteral(values: readonly unknown[]): string | undefined {
  if (values.every((value) => typeof value === 'number' || typeof value === 'boolean'))
    return `{${values.join(',')}}`;
  if (values.every((value) => typeof value === 'string' && !NEEDS_ESCAPE.test(value)))
    return `{"${values.join('","')}"}`;
  return undefined;
}
