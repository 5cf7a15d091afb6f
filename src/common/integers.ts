export const INT64_MAX = 2n ** 63n - 1n;
export const SAFE_INTEGER_MAX = BigInt(Number.MAX_SAFE_INTEGER);

export function largest(first: bigint, ...others: bigint[]): bigint {
  return others.reduce((best, value) => (value > best ? value : best), first);
}

export function smallest(first: bigint, ...others: bigint[]): bigint {
  return others.reduce((best, value) => (value < best ? value : best), first);
}

/** The function `(x * multiply + add) / divide`, rounded down, for JavaScript and SQL alike. */
export interface Linear {
  readonly multiply: bigint;
  readonly add: bigint;
  readonly divide: bigint;
}

export function applyLinear({ multiply, add, divide }: Linear, x: bigint): bigint {
  return (x * multiply + add) / divide;
}

/** The numbers `offset + n * step`, by which several writers share one range. */
export interface Stride {
  readonly step: bigint;
  readonly offset: bigint;
}

/** The lowest number of the stride from `x` on. */
export function alignUp({ step, offset }: Stride, x: bigint): bigint {
  return x + ((((offset - x) % step) + step) % step);
}

/** Converts a value as an integer column would. `undefined` if it is not a whole number. */
export function toInteger(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  if (Number.isInteger(value)) return BigInt(value as number);
  return typeof value === 'string' && /^\s*[+-]?\d+\s*$/.test(value) ? BigInt(value) : undefined;
}

export const INT64_DIGITS = 19;
