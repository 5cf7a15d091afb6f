/** Orders text the same way on every machine, unlike `localeCompare`. */
export function compareText(left: string, right: string): number {
  return left < right ? -1 : Number(left > right);
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

/** For a LIKE pattern that escapes with `!`. */
export function escapeLike(text: string): string {
  return text.replace(/[!%_]/g, '!$&');
}

export function keyText(key: readonly unknown[]): string {
  return JSON.stringify(
    key.map((value) => (typeof value === 'object' ? value : `${value as string}`)),
  );
}
