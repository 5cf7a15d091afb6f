import {
  IsBoolean,
  IsIn,
  IsObject,
  IsString,
  IsTimeZone,
  Matches,
  ValidateBy,
  ValidateIf,
} from 'class-validator';
import { OPTIMIZER_NAMES } from '../allocation/optimizer.js';
import { INT64_MAX } from '../common/integers.js';
import { GenerationType, PRESET_NAMES, type Strategy } from './definitions.js';

const MAX_ALLOCATION_SIZE = 1_000_000_000;
const MAX_PREFETCH = 10_000_000;
const DAY_MS = 86_400_000;

const Optional = (): PropertyDecorator => ValidateIf((_, value) => value !== undefined);

function Must(description: string, validate: (value: unknown) => boolean): PropertyDecorator {
  return ValidateBy({
    name: 'must',
    validator: { validate, defaultMessage: () => `$property must be ${description}` },
  });
}

function isWhole(value: unknown, lowest: number, highest = Number.MAX_SAFE_INTEGER): boolean {
  return Number.isInteger(value) && (value as number) >= lowest && (value as number) <= highest;
}

const isFunction = (value: unknown): boolean => typeof value === 'function';
const isEvent = (value: unknown): boolean => value === 'insert' || value === 'update';
const Whole = (lowest: number, highest: number): PropertyDecorator =>
  Must(`a whole number from ${lowest} to ${highest}`, (value) => isWhole(value, lowest, highest));
const Name = (): PropertyDecorator =>
  Must(
    'text of 1 to 255 characters',
    (value) => typeof value === 'string' && /^[^\0]{1,255}$/.test(value),
  );

export class OptionsRules {
  @Optional() @IsObject() generators: unknown;
  @Optional() @IsObject() columns: unknown;
  @Optional() @IsIn(['create', 'validate', 'none']) schema: unknown;
  @Optional() @IsIn(PRESET_NAMES) compatibleWith: unknown;
  @Optional() @IsIn(['warn', 'fail', 'resync']) onDrift: unknown;
  @Optional() @Whole(0, MAX_PREFETCH) maxPrefetch: unknown;
  @Optional()
  @Must(
    'a share above 0 and up to 1',
    (value) => typeof value === 'number' && value > 0 && value <= 1,
  )
  warnAt: unknown;
  @Optional() @Whole(10, DAY_MS) timeoutMs: unknown;
  @Optional() @Whole(1, 100) maxConnections: unknown;
  @Optional() @Whole(300, DAY_MS) workerLeaseMs: unknown;
}

export class GeneratedValueRules {
  @Optional() @IsIn(Object.values(GenerationType)) strategy: unknown;
  @Optional() @Name() generator: unknown;
}

class NamedRules {
  @IsString() strategy: unknown;
  @Optional() @Name() name: unknown;
}

class CounterRules extends NamedRules {
  @Optional() @Name() schema: unknown;
  @Optional()
  @Must(
    'a whole number, 0 or more; above 2^53, a bigint',
    (value) => isWhole(value, 0) || (typeof value === 'bigint' && value >= 0n && value < INT64_MAX),
  )
  initialValue: unknown;
  @Optional() @Whole(1, MAX_ALLOCATION_SIZE) allocationSize: unknown;
  @Optional() @IsIn(OPTIMIZER_NAMES) optimizer: unknown;
  @Optional() @Name() format: unknown;
  @Optional() @IsIn(PRESET_NAMES) compatibleWith: unknown;
}

class SequenceRules extends CounterRules {
  @Optional() @Name() sequenceName: unknown;
}

class TableRules extends CounterRules {
  @Optional() @Name() table: unknown;
  @Optional() @Name() pkColumnName: unknown;
  @Optional() @Name() valueColumnName: unknown;
  @Optional() @Name() pkColumnValue: unknown;
  @Optional() @IsBoolean() storedLastUsed: unknown;
}

class UuidRules extends NamedRules {
  @Optional() @IsIn([4, 7]) version: unknown;
}

class CustomRules extends NamedRules {
  @Must('a class; if it is undefined, look for a circular import', isFunction) use: unknown;
  @Optional() @Must('anything', () => true) params: unknown;
}

class TimestampRules extends NamedRules {
  @Optional() @IsIn(['app', 'database']) source: unknown;
  @Optional()
  @Must(
    "'insert', 'update' or a list of them",
    (value) => [value].flat().length > 0 && [value].flat().every(isEvent),
  )
  on: unknown;
}

class PrefixedRules extends NamedRules {
  @Must(
    'text or a function of the entity',
    (value) => typeof value === 'string' || isFunction(value),
  )
  prefix: unknown;
  @Optional() @Whole(4, 128) length: unknown;
}

class TypeIdRules extends NamedRules {
  @Matches(/^([a-z]([a-z_]{0,61}[a-z])?)?$/, {
    message: 'prefix must be up to 63 lower-case letters and inner underscores',
  })
  prefix: unknown;
}

class SnowflakeRules extends NamedRules {
  @Optional()
  @Must(
    'a Date, or milliseconds, between 1970 and now',
    (value) => typeof value !== 'string' && isWhole(Number(value), 0, Date.now()),
  )
  epoch: unknown;
}

class GaplessRules extends NamedRules {
  @Optional() @Name() format: unknown;
  @Optional()
  @Must(
    'a whole number, 0 or more, or a function',
    (value) => isWhole(value, 0) || isFunction(value),
  )
  initialValue: unknown;
  @Optional() @Must('a function of the entity', isFunction) scope: unknown;
  @Optional() @Must('a function of the entity', isFunction) date: unknown;
  @Optional() @IsIn(['never', 'year', 'month', 'day']) reset: unknown;
  @Optional() @Whole(1, 12) fiscalYearStart: unknown;
  @Optional() @IsTimeZone() timeZone: unknown;
}

export const DEFINITION_RULES: Record<Strategy, new () => object> = {
  auto: NamedRules,
  identity: NamedRules,
  sequence: SequenceRules,
  table: TableRules,
  uuid: UuidRules,
  custom: CustomRules,
  timestamp: TimestampRules,
  prefixed: PrefixedRules,
  typeid: TypeIdRules,
  ulid: NamedRules,
  snowflake: SnowflakeRules,
  gapless: GaplessRules,
};
