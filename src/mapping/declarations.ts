import type { GeneratedValueOptions, GeneratorDefinition } from './definitions.js';

// Kept on the class under a shared symbol, so the ESM and CommonJS builds read each other's.
const DECLARATIONS = Symbol.for('nestjs-idgen.declarations');

/** What one decorator said. Without `property`, it is on the class. */
export interface Declaration {
  readonly property?: string;
  readonly value?: GeneratedValueOptions;
  readonly generator?: GeneratorDefinition;
}

export type Class = abstract new (...args: never[]) => unknown;

export function declare(
  target: object,
  property: string | symbol | undefined,
  declaration: Declaration,
): void {
  const owner = property === undefined ? target : target.constructor;
  if (!Object.hasOwn(owner, DECLARATIONS))
    Object.defineProperty(owner, DECLARATIONS, { value: [] });
  ownDeclarations(owner as Class).push({ ...declaration, property: property?.toString() });
}

export function ownDeclarations(owner: Class): Declaration[] {
  return Object.hasOwn(owner, DECLARATIONS)
    ? (Reflect.get(owner, DECLARATIONS) as Declaration[])
    : [];
}

/** A class and its base classes, nearest first. Empty for the name of an EntitySchema. */
export function lineageOf(target: unknown): Class[] {
  if (typeof target !== 'function' || target === Function.prototype) return [];
  return [target as Class, ...lineageOf(Object.getPrototypeOf(target))];
}

/** A subclass that decorates a property again replaces what its base class said. */
export function declarationsOf(target: unknown, property: string): Declaration[] {
  for (const owner of lineageOf(target)) {
    const found = ownDeclarations(owner).filter((declaration) => declaration.property === property);
    if (found.length > 0) return found;
  }
  return [];
}

export function declaredProperties(target: unknown): Set<string> {
  return new Set(
    lineageOf(target)
      .reverse()
      .flatMap(ownDeclarations)
      .flatMap(({ property }) => property ?? []),
  );
}
