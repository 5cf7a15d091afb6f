import type { GenerationContext, IdGenerator } from './id-generator.js';

/** A generator that never waits: every value is at hand. */
export abstract class LocalGenerator<Value> implements IdGenerator<Value> {
  abstract generate(context: GenerationContext): Value;

  generateMany(contexts: readonly GenerationContext[]): Value[] {
    return contexts.map((context) => this.generate(context));
  }
}
