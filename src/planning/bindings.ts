import { getOrCreate } from '../common/collections.js';
import { messageOf } from '../common/errors.js';
import { Problems } from '../common/problems.js';
import type { IdGenerator, IdGeneratorClass } from '../generators/id-generator.js';
import type { ValueSource } from './plan.js';

/** Where instances of users' generator classes come from: Nest, or `new`. */
export interface ClassProvider {
  /** Why the class cannot be used, where that shows before any instance exists. */
  faultOf?(type: IdGeneratorClass): string | undefined;
  instanceOf(type: IdGeneratorClass): unknown;
}

/**
 * Connects the plans to the host's objects: instances of users' generator classes, and a test's
 * replacements for our generators. This happens after the service exists, so that they can inject it.
 */
export class Bindings {
  private sources: readonly ValueSource[] = [];
  private readonly provided = new Map<
    string | undefined,
    { instance: unknown; provider: ClassProvider }
  >();
  private readonly early = new Map<ValueSource, Promise<void>>();
  /** Present once the host has asked for all generators. */
  binding?: Promise<void>;

  constructor(private readonly provider: ClassProvider) {}

  /** Whether any generator is a class of the application's. */
  get hasClasses(): boolean {
    return this.sources.some(({ type }) => type);
  }

  serve(sources: readonly ValueSource[], problems: Problems): void {
    this.sources = sources;
    this.forget();
    for (const { type, user } of sources) {
      const fault = type && this.provider.faultOf?.(type);
      if (fault) problems.add(user, fault);
    }
  }

  /** Notes what the container holds under a generator's name, and who builds its class. */
  provide(name: string, instance: unknown, provider: ClassProvider): void {
    this.provided.set(name, { instance, provider });
    this.forget();
  }

  isProvided(name: string): boolean {
    return this.provided.has(name);
  }

  /** The generator that a test put under a name. */
  replacementOf(name: string | undefined): IdGenerator<unknown, unknown> | undefined {
    const { instance } = this.provided.get(name) ?? {};
    return isGenerator(instance) ? instance : undefined;
  }

  /**
   * Call before using generators. Until the host has bound them all, this binds only `wanted`: another
   * generator's class may inject the very provider that is writing.
   */
  bind(wanted: readonly ValueSource[]): Promise<unknown> {
    return (
      this.binding ??
      Promise.all(
        wanted.map((source) => getOrCreate(this.early, source, () => this.resolve([source]))),
      )
    );
  }

  /** Asks the providers again, which may have had only stand-ins the first time. */
  rebind(): Promise<void> {
    return (this.binding = this.resolve(this.sources));
  }

  private forget(): void {
    this.binding = undefined;
    this.early.clear();
  }

  private async resolve(sources: readonly ValueSource[]): Promise<void> {
    const problems = new Problems();
    for (const source of sources) {
      const { provider = this.provider } = this.provided.get(source.declaredAs) ?? {};
      try {
        const generator =
          this.replacementOf(source.declaredAs) ??
          (source.type && (await provider.instanceOf(source.type)));
        if (isGenerator(generator)) Object.assign(source, { generator, isCustom: true });
        else if (source.type)
          throw new Error(`${source.type.name} has no generate method. Implement IdGenerator.`);
      } catch (error) {
        problems.add(source.user, messageOf(error));
      }
    }
    problems.throwIfAny();
  }
}

function isGenerator(value: unknown): value is IdGenerator<unknown, unknown> {
  return typeof (value as Partial<IdGenerator> | undefined)?.generate === 'function';
}
