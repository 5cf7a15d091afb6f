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
