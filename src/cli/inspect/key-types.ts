import type { Family } from './drivers.js';

/** A key's options for `@PrimaryColumn`, and the type that TypeORM gives its property. */
export interface KeyType {
  readonly kind: 'integer' | 'uuid' | 'binary' | 'text' | 'other';
  readonly options: { type: string } & Record<string, string | number | boolean>;
  readonly property: 'string' | 'number';
}

export function keyTypeOf(stored: string, family: Family): KeyType {
  const [, type = '', size, scale = '0'] =
    /^(.*?)(?: ?\((\d+)(?:, ?(\d+))?\))?(?: unsigned)?(?: zerofill)?$/s.exec(stored) ?? [];
  const sign: Record<string, boolean> = stored.includes(' unsigned') ? { unsigned: true } : {};
  const isWhole = /^(numeric|decimal|number)$/.test(type) && scale === '0';
  if (isWhole || /^((tiny|small|medium|big)?int|integer)$/.test(type)) {
    // All of SQLite's integers have 64 bits, and come back as numbers.
    if (family === 'SQLite')
      return { kind: 'integer', options: { type: 'integer' }, property: 'number' };
    const digits: Record<string, number> = isWhole && size ? { precision: +size, scale: 0 } : {};
    const property = isWhole || type === 'bigint' ? 'string' : 'number';
    return { kind: 'integer', options: { type, ...digits, ...sign }, property };
  }
  const isText = /char|text/.test(type);
  const isBinary = /binary$/.test(type) && size === '16';
  const kind = type === 'uuid' ? 'uuid' : isBinary ? 'binary' : isText ? 'text' : 'other';
  const options: KeyType['options'] =
    family === 'SQLite' && kind !== 'other'
      ? { type: isBinary ? 'blob' : 'varchar' }
      : { type, ...((isText || isBinary) && size && { length: +size }) };
  return { kind, options, property: 'string' };
}
