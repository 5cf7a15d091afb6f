import { Generated } from 'typeorm';
import { declare, type NamedOptions } from '../declarations/declarations.js';
import { A_NAME, oneOf, type Rules } from '../declarations/option-rules.js';
import { PRESETS } from './counter/presets.js';
import type { Kind } from './kind.js';

/** JPA's strategies. The plain strings work too. */
export const GenerationType = {
  /** UUID for uuid, binary and text columns; for numbers, what the preset's AUTO does. */
  AUTO: 'auto',
  /** The database makes the id during the insert. */
  IDENTITY: 'identity',
  /** A database sequence, or a one-row table where there are none. */
  SEQUENCE: 'sequence',
  /** A row in a table of counters. */
  TABLE: 'table',
  /** A random UUID. */
  UUID: 'uuid',
} as const;

/** One of JPA's strategies. */
export type GenerationType = (typeof GenerationType)[keyof typeof GenerationType];

/** Options of `@GeneratedValue`. */
export interface GeneratedValueOptions {
  /** Default: that of the generator, else `AUTO`. */
  strategy?: GenerationType;
  /** The name of a generator, declared by a decorator or in the module's `generators`. */
  generator?: string;
}

/** Gives the column a value on insert, unless it has one. With no options, a number uses `<table>_seq`. */
export function GeneratedValue(options: GeneratedValueOptions = {}): PropertyDecorator {
  return (target, property) => {
    declare(target, property, { value: options });
    // TypeORM creates the column, so it must know that the column is auto-increment.
    if (options?.strategy === 'identity') Generated('increment')(target, property);
  };
}

export const GENERATED_VALUE_RULES: Rules<GeneratedValueOptions> = {
  strategy: oneOf(...Object.values(GenerationType)),
  generator: A_NAME,
};

export const autoKind: Kind<'auto', NamedOptions> = {
  strategy: 'auto',
  options: {},
  standsFor({ isText, compatibleWith = 'hibernate-6', dialect, isGenerated }) {
    if (isText) return 'uuid';
    const { auto } = PRESETS[compatibleWith];
    if (auto === 'native') return dialect?.native.auto ?? 'identity';
    return isGenerated ? 'sequence' : auto;
  },
};
