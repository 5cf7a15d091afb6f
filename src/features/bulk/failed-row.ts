import type { ObjectLiteral } from 'typeorm';
import { followCascades } from '../../writing/cascades.js';
import type { Row } from '../../writing/entity-values.js';

/** Adds to a statement's error which input rows may have caused it. */
export type Blame = (error: unknown, suspects: readonly ObjectLiteral[]) => void;

/**
 * Names rows by their place in the whole input, where `roots` begin at `firstIndex`. A cascaded
 * object counts as the first row that leads to it.
 */
export function blameAmong(roots: readonly Row[], firstIndex: number): Blame {
  return (error, suspects) => {
    if (!(error instanceof Error && 'driverError' in error)) return;
    const wanted = new Set(suspects);
    const seen = new Set(roots.map(({ entity }) => entity));
    const indexes = roots.flatMap((root, index) =>
      [root, ...followCascades([root], seen)].some(({ entity }) => wanted.has(entity))
        ? firstIndex + index
        : [],
    );
    const [first, last] = [indexes[0], indexes.at(-1)];
    if (first === undefined || last === undefined) return;
    const message =
      first === last
        ? `${error.message} (in row ${first + 1} of the input, at rowIndex ${first})`
        : `${error.message} (in one of rows ${first + 1} to ${last + 1} of the input)`;
    // An uncaught error is printed from its stack.
    const stack = error.stack?.replace(error.message, () => message);
    Object.assign(error, { message, stack }, first === last && { rowIndex: first });
  };
}
