import { TypeID } from 'typeid-js';
import { uuidv7obj } from 'uuidv7';
import { LocalGenerator } from './local.generator.js';

export const TYPE_ID_SUFFIX_LENGTH = 26;

export class TypeIdGenerator extends LocalGenerator<string> {
  constructor(private readonly prefix: string) {
    super();
  }

  generate(): string {
    return TypeID.fromUUIDBytes(this.prefix, uuidv7obj().bytes).toString();
  }
}
