import { randomUUID } from 'node:crypto';
import { uuidv7 } from 'uuidv7';
import { LocalGenerator } from './local.generator.js';

export class UuidValueGenerator extends LocalGenerator<string> {
  constructor(private readonly version: 4 | 7) {
    super();
  }

  generate(): string {
    return this.version === 7 ? uuidv7() : randomUUID();
  }
}
