import type { EntityManager } from 'typeorm';
import type { GenerationContext, GenerationEvent, IdGenerator } from './id-generator.js';

export type Clock = (manager: EntityManager) => Date | Promise<Date>;

/** All rows of one batch get the same moment. */
export class TimestampGenerator implements IdGenerator<Date> {
  constructor(
    readonly events: readonly GenerationEvent[],
    private readonly clock: Clock,
  ) {}

  generate({ manager }: GenerationContext): Date | Promise<Date> {
    return this.clock(manager);
  }

  async generateMany(contexts: readonly GenerationContext[]): Promise<Date[]> {
    const now = await this.generate(contexts[0]!);
    return contexts.map(() => new Date(now));
  }
}
