import { adoptingSequenceKind, adoptingUuidKind } from '../features/adoption/kinds.js';
import { gaplessKind } from '../features/numbering/gapless.js';
import { autoKind } from '../generators/auto.js';
import { tableKind } from '../generators/counter/table.js';
import { customKind } from '../generators/custom.js';
import { identityKind } from '../generators/identity.js';
import type { Kind } from '../generators/kind.js';
import { prefixedKind } from '../generators/prefixed.js';
import { snowflakeKind } from '../generators/snowflake.js';
import { timestampKind } from '../generators/timestamp.js';
import { typeIdKind } from '../generators/type-id.js';
import { ulidKind } from '../generators/ulid.js';
import { Kinds } from '../planning/kinds.js';

/** Every kind of generator. */
const ALL_KINDS = [
  adoptingSequenceKind,
  adoptingUuidKind,
  autoKind,
  customKind,
  gaplessKind,
  identityKind,
  prefixedKind,
  snowflakeKind,
  tableKind,
  timestampKind,
  typeIdKind,
  ulidKind,
] as const;

export const KINDS = new Kinds(ALL_KINDS);

type DefinitionOf<Given> =
  Given extends Kind<infer Strategy, infer Options> ? { strategy: Strategy } & Options : never;

/** A generator as plain data: its decorator's options, plus `strategy`. */
export type GeneratorDefinition = DefinitionOf<(typeof ALL_KINDS)[number]>;
