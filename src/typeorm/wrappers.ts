import type { DataSource, EntityMetadata, EntitySubscriberInterface } from 'typeorm';
import { type IdGenError, unsupportedWrite } from '../common/errors.js';
import type { IdGenLogger } from '../common/logger.js';
import { Problems } from '../common/problems.js';
import { subscribe } from '../writing/listeners.js';
import {
  type ClassName,
  copyBehind,
  dataSourceFinder,
  type Instance,
  type TypeOrmCopy,
} from './classes.js';

// `Symbol.for`, since the stubs on TypeORM's classes may come from this package's other build (ESM or
// CommonJS).
const WRAPPERS = Symbol.for('nestjs-idgen.wrappers');

type Method = (...parameters: never[]) => unknown;
type Methods = Record<string | symbol, Method | undefined>;
type Wrapped = DataSource & { [WRAPPERS]?: Methods };
type MethodName = `${ClassName}.${string}`;

/** Wraps one of TypeORM's methods for one data source. `uses` are further methods that the wrapper relies on. */
export type Wrap = <Self, Original extends Method>(
  name: MethodName,
  wrapper: (original: Original) => (this: Self, ...parameters: Parameters<Original>) => unknown,
  uses?: readonly MethodName[],
) => void;

/**
 * The wrappers of one data source. TypeORM's classes get only a stub that looks them up, so every
 * other data source runs TypeORM's own code. docs/architecture.md lists them all.
 */
export class Wrappers {
  /** The mistakes that stop start-up. */
  readonly problems = new Problems();
  private readonly methods: Methods = {};
  private readonly undos: (() => void)[] = [];

  constructor(
    readonly dataSource: Wrapped,
    private readonly logger: IdGenLogger,
    private readonly copy: TypeOrmCopy = copyBehind(dataSource),
  ) {
    Object.defineProperty(dataSource, WRAPPERS, { value: this.methods, configurable: true });
  }

  /** Wraps methods that a feature in use cannot do without. A missing method fails start-up. */
  neededBy(feature: string): Wrap {
    return this.wrapping((causeAndFix) => this.problems.add(feature, causeAndFix));
  }

  /** Wraps methods that the subscriber can work without. A missing method only logs a warning. */
  wantedFor(purpose: string): Wrap {
    return this.wrapping((causeAndFix) => this.logger.warn(`${purpose} is off: ${causeAndFix}`));
  }

  /** Replaces a member of one object, until the wrappers are removed. */
  replace<Target extends object, Key extends keyof Target>(
    target: Target,
    key: Key,
    value: Target[Key],
  ): void {
    const before = Object.getOwnPropertyDescriptor(target, key);
    target[key] = value;
    this.undos.push(() =>
      before ? Object.defineProperty(target, key, before) : Reflect.deleteProperty(target, key),
    );
  }

  /** Puts a subscriber before the application's, until the wrappers are removed. */
  subscribe(subscriber: EntitySubscriberInterface): void {
    this.undos.push(subscribe(this.dataSource, subscriber));
  }

  remove(): void {
    if (this.dataSource[WRAPPERS] === this.methods) delete this.dataSource[WRAPPERS];
    for (const undo of this.undos.splice(0).reverse()) undo();
  }

  private wrapping(report: (causeAndFix: string) => void): Wrap {
    return (name, wrapper, uses = []) => {
      const missing = [name, ...uses].find((one) => !this.has(one));
      if (missing)
        return report(
          `the data source's TypeORM has no ${missing} that can be wrapped. Use a version in the peer range of nestjs-idgen, and in a bundle only one copy of it.`,
        );
      const [owner, key] = partsOf(name);
      const dataSourceOf = dataSourceFinder(owner);
      const original = patch(
        this.copy(owner)!,
        key,
        (own) =>
          function (this: Instance, ...parameters) {
            const dataSource: Wrapped | undefined = dataSourceOf(this);
            return (dataSource?.[WRAPPERS]?.[name] ?? own).apply(this, parameters);
          },
      );
      this.methods[name] = wrapper((this.methods[name] ?? original) as never);
    };
  }

  private has(name: MethodName): boolean {
    const [owner, key] = partsOf(name);
    return typeof (this.copy(owner) as Methods | undefined)?.[key] === 'function';
  }
}

function partsOf(name: MethodName): [ClassName, string] {
  return name.split('.') as [ClassName, string];
}

/** Replaces a method of a class, once for both builds of this package. Returns the original method. */
export function patch(prototype: object, key: string, wrap: (original: Method) => Method): Method {
  const methods = prototype as Methods;
  const mark = Symbol.for(`nestjs-idgen.original.${key}`);
  if (!Object.hasOwn(methods, mark)) {
    methods[mark] = methods[key];
    methods[key] = wrap(methods[key]!);
  }
  return methods[mark]!;
}

/** An object that inherits from `target` and overrides some members, for use in a single call. */
export function overlay<Target extends object>(target: Target, members: object): Target {
  return Object.create(target, Object.getOwnPropertyDescriptors(members)) as Target;
}

/** For SQL of TypeORM's that we must edit and do not recognise. */
export function unexpectedSql({ name }: EntityMetadata, expected: string | RegExp): IdGenError {
  return unsupportedWrite(
    name,
    `this TypeORM wrote a statement without ${String(expected)}, so it cannot be completed. Use a version in the peer range of nestjs-idgen.`,
  );
}
