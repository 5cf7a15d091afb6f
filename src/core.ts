// The public names that need no Nest. Both `nestjs-idgen` and its `/standalone` export them.
export type { OptimizerName } from './allocation/optimizer.js';
export { binaryUuid } from './columns/binary-uuid.js';
export { IdGenError, type IdGenErrorCode } from './common/errors.js';
export { GeneratedValue, type GeneratedValueOptions, GenerationType } from './generators/auto.js';
export type { Preset } from './generators/counter/presets.js';
export { SequenceGenerator, type SequenceGeneratorOptions } from './generators/counter/sequence.js';
export { TableGenerator, type TableGeneratorOptions } from './generators/counter/table.js';
export {
  createGeneratorDecorator,
  GenericGenerator,
  type GenericGeneratorOptions,
} from './generators/custom.js';
export type { GaplessNumberOptions, GaplessSeries } from './features/numbering/gapless-rules.js';
export type { NumberCondition } from './features/numbering/when.js';
export { GaplessNumber } from './features/numbering/gapless.js';
export type {
  GenerationContext,
  GenerationEvent,
  IdGenerator,
  IdGeneratorClass,
} from './generators/id-generator.js';
export { IsPrefixedId, PrefixedId, type PrefixedIdOptions } from './generators/prefixed.js';
export { SnowflakeId, type SnowflakeIdOptions } from './generators/snowflake.js';
export {
  CreationTimestamp,
  CurrentTimestamp,
  type CurrentTimestampOptions,
  type TimestampOptions,
  UpdateTimestamp,
} from './generators/timestamp.js';
export { IsTypeId, TypeId } from './generators/type-id.js';
export { IsUlid, Ulid } from './generators/ulid.js';
export { UuidGenerator, type UuidGeneratorOptions } from './generators/uuid.js';
export type { GeneratorDefinition } from './service/kinds.js';
export type { IdGenOptions } from './service/options.js';
export type { CounterStatus, ResyncResult } from './common/reports.js';
export type { AuditReport, NumberRange, SeriesAudit } from './features/numbering/audit/findings.js';
export { isRetryable } from './service/retryable.js';
export { IdGenSubscriber } from './typeorm/id-gen.subscriber.js';
export { idGenSubscriber } from './service/by-hand.js';
export {
  type CounterStats,
  IdGeneratorService,
  type RefillEvent,
} from './service/id-generator.service.js';
