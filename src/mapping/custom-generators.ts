import { IdGenError, messageOf } from '../common/errors.js';
import { Problems } from '../common/problems.js';
import type { IdGenerator, IdGeneratorClass } from '../generators/id-generator.js';
import type { ValueSource } from './plan.js';

/** Where instances of users' generator classes come from: Nest, or `new`. */
export interface GeneratorProvider {
  /** What can be said against the class before any instance exists. */
  faultOf?(type: IdGeneratorClass): string | undefined;
  instanceOf(type: IdGeneratorClass): unknown;
}

interface Slot {
  readonly type: IdGeneratorClass;
  readonly user: string;
  readonly source: { -readonly [Key in keyof ValueSource]: ValueSource[Key] };
}

const UNBOUND: IdGenerator<unknown, unknown> = {
  events: ['insert', 'update'],
  generate() {
    throw new IdGenError(
      'GENERATOR_FAILED',
      'The generator has no instance yet. Use it from onModuleInit onwards.',
    );
  },
};

/**
 * Users' generators get their instances after the service exists, so that they can inject it.
 * Whoever needs one first calls `bind`.
 */
export class CustomGenerators {
  private readonly slots: Slot[] = [];
  private binding?: Promise<void>;

  constructor(private readonly provider: GeneratorProvider) {}

  source(type: IdGeneratorClass, params: unknown, user: string, problems: Problems): ValueSource {
    const fault = this.provider.faultOf?.(type);
    if (fault) problems.add(user, fault);
    const source = { name: type.name, generator: UNBOUND, params, isCustom: true };
    this.slots.push({ type, user, source });
    return source;
  }

  bind(): Promise<void> {
    return this.binding ?? this.rebind();
  }

  /** Asks the provider again, which may have had only stand-ins the first time. */
  rebind(): Promise<void> {
    return (this.binding = this.resolveAll());
  }

  private async resolveAll(): Promise<void> {
    const problems = new Problems();
    for (const { type, user, source } of this.slots) {
      try {
        const instance = (await this.provider.instanceOf(type)) as Partial<IdGenerator> | undefined;
        if (typeof instance?.generate !== 'function')
          throw new Error(`${type.name} has no generate method. Implement IdGenerator.`);
        source.generator = instance as IdGenerator<unknown, unknown>;
      } catch (error) {
        problems.add(user, messageOf(error));
      }
    }
    problems.throwIfAny();
  }
}
