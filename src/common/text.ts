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
    key.map((value) => {
      // TypeORM prepares a date for Oracle as a function that gives SQL.
      if (typeof value === 'function') return (value as () => string)();
      return typeof value === 'object' ? value : `${value as string}`;
    }),
  );
}

/** How many letters must be added, removed or replaced to turn one text into the other. */
export function editDistance(left: string, right: string): number {
  let above = Array.from({ length: right.length + 1 }, (_, index) => index);
  for (let row = 0; row < left.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < right.length; column++) {
      const replaced = above[column]! + Number(left[row] !== right[column]);
      current.push(Math.min(replaced, above[column + 1]! + 1, current[column]! + 1));
    }
    above = current;
  }
  return above[right.length]!;
}
