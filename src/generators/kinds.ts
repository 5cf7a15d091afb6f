// Every kind of generator.
export { autoKind } from './auto.js';
export { customKind } from './custom.js';
export { gaplessKind } from './gapless/gapless.js';
export { identityKind } from './identity.js';
export { prefixedKind } from './prefixed.js';
export { sequenceKind } from './counter/sequence.js';
export { snowflakeKind } from './snowflake.js';
export { tableKind } from './counter/table.js';
export { timestampKind } from './timestamp.js';
export { typeIdKind } from './type-id.js';
export { ulidKind } from './ulid.js';
export { uuidKind } from './uuid.js';
