// The public names that need no Nest. Both `nestjs-idgen` and its `/standalone` export them.
export type { OptimizerName } from './allocation/optimizer.js';
export { IdGenError, type IdGenErrorCode } from './common/errors.js';
export type { GaplessNumberOptions, GaplessSeries } from './generators/gapless-rules.js';
export type {
  GenerationContext,
  GenerationEvent,
  IdGenerator,
  IdGeneratorClass,
} from './generators/id-generator.js';
export { binaryUuid } from './mapping/binary-uuid.js';
export {
  createGeneratorDecorator,
  CreationTimestamp,
  CurrentTimestamp,
  GaplessNumber,
  GeneratedValue,
  GenericGenerator,
  PrefixedId,
  SequenceGenerator,
  SnowflakeId,
  TableGenerator,
  TypeId,
  Ulid,
  UpdateTimestamp,
  UuidGenerator,
} from './mapping/decorators.js';
export {
  type CurrentTimestampOptions,
  type GeneratedValueOptions,
  GenerationType,
  type GeneratorDefinition,
  type GenericGeneratorOptions,
  type PrefixedIdOptions,
  type Preset,
  type SequenceGeneratorOptions,
  type SnowflakeIdOptions,
  type TableGeneratorOptions,
  type TimestampOptions,
  type UuidGeneratorOptions,
} from './mapping/definitions.js';
export { IsPrefixedId, IsTypeId, IsUlid } from './mapping/id-validators.js';
export type { IdGenOptions } from './mapping/options.js';
export type { CounterStatus, ResyncResult } from './schema/status.js';
export {
  type CounterStats,
  IdGeneratorService,
  type RefillEvent,
} from './service/id-generator.service.js';
