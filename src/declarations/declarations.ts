// Kept on the class under a shared symbol, so the ESM and CommonJS builds read each other's.
const DECLARATIONS = Symbol.for('nestjs-idgen.declarations');

/** What every generator can have. */
export interface NamedOptions {
  /** Lets every entity of the data source, and `IdGeneratorService`, use it by name. */
  name?: string;
}

/** A generator's decorator options, plus its kind. */
export interface Definition extends NamedOptions {
  strategy: string;
}

/** On a property it generates that column. With a `name`, it may also sit on the class. */
export type GeneratorDecorator = ClassDecorator & PropertyDecorator;

/** What one decorator said. Without `property`, it is on the class. */
export interface Declaration {
  readonly property?: string;
  readonly value?: { readonly strategy?: string; readonly generator?: string };
  readonly generator?: Definition;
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

export function decoratorFor<Given extends Definition>(generator: Given): GeneratorDecorator {
  return (target: object, property?: string | symbol) => declare(target, property, { generator });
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
