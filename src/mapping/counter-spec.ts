import type { DataSource, EntityMetadata } from 'typeorm';
import { type Arithmetic, Optimizer } from '../allocation/optimizer.js';
import { largest } from '../common/integers.js';
import { type CounterLocation, displayName, type ObjectName } from '../dialects/counter-store.js';
import { tableOf } from '../dialects/shared/sql.js';
import type { DefinitionOf, Preset } from './definitions.js';
import { parseObjectName, unquote } from './object-names.js';
import { type Bare, type Naming, type PresetRules, PRESETS } from './presets.js';

export type CounterDefinition = DefinitionOf<'sequence' | 'table'>;

/** A counter with every default filled in. */
export interface CounterSpec {
  readonly name: string;
  readonly kind: 'sequence' | 'table';
  readonly location: CounterLocation;
  readonly arithmetic: Arithmetic;
  readonly lowestId: bigint;
  /** The position of a counter that we create. */
  readonly seed: bigint;
  /** A position at which the Java peer must not find the counter, and what it would do. */
  readonly hazard?: { readonly position: bigint; readonly effect: 'duplicates' | 'fails' };
}

export interface CounterSite {
  readonly dataSource: DataSource;
  readonly compatibleWith: Preset;
  readonly entity?: EntityMetadata;
  readonly bare?: Bare;
}

export function resolveCounter(definition: CounterDefinition, site: CounterSite): CounterSpec {
  const preset = PRESETS[definition.compatibleWith ?? site.compatibleWith];
  const arithmetic = arithmeticOf(definition, preset, site.bare);
  const location = locationOf(definition, preset, site);
  const name =
    'sequence' in location
      ? displayName(location.sequence)
      : `${displayName(location.table)}[${location.key?.value}]`;
  return {
    name,
    kind: definition.strategy,
    location,
    arithmetic,
    ...startOf(definition, preset, arithmetic),
  };
}

function arithmeticOf(definition: CounterDefinition, preset: PresetRules, bare?: Bare): Arithmetic {
  const allocationSize = definition.allocationSize ?? (bare ? preset.bareSize[bare] : 50);
  const storedLastUsed =
    definition.strategy === 'table' && (definition.storedLastUsed ?? preset.storedLastUsed);
  const optimizer =
    definition.optimizer ?? (allocationSize === 1 ? 'none' : preset.optimizer[definition.strategy]);
  const size =
    optimizer === 'legacy-hilo' && !preset.oldMappings ? allocationSize + 1 : allocationSize;
  // With blocks of one id, all optimizers are the same.
  return optimizer === 'none' || size === 1
    ? { optimizer: 'none', size: 1, storedLastUsed }
    : { optimizer, size, storedLastUsed };
}

function startOf(
  definition: CounterDefinition,
  preset: PresetRules,
  arithmetic: Arithmetic,
): Pick<CounterSpec, 'lowestId' | 'seed' | 'hazard'> {
  const isTable = definition.strategy === 'table';
  const lowestId = largest(
    1n,
    BigInt(definition.initialValue ?? 0) + (isTable ? preset.tableOffset : 0n),
  );
  if (preset.oldMappings && arithmetic.optimizer === 'legacy-hilo') {
    return { lowestId, seed: largest(isTable ? 0n : 1n, lowestId / BigInt(arithmetic.size)) };
  }
  const position = arithmetic.storedLastUsed ? lowestId - 1n : lowestId;
  if (!preset.freshPooled || arithmetic.optimizer !== 'pooled') return { lowestId, seed: position };
  // Starting at the top of a whole first block gives the same ids, without the special case.
  const seed = position + new Optimizer(arithmetic).size - 1n;
  return { lowestId, seed, hazard: { position, effect: preset.freshPooled } };
}

function locationOf(
  definition: CounterDefinition,
  preset: PresetRules,
  { dataSource, entity, bare }: CounterSite,
): CounterLocation {
  const generator = definition.name;
  const naming: Naming = {
    bare,
    generator,
    generatorAsTable: generator && dataSource.namingStrategy.tableName(generator, undefined),
    table: entity?.tableName,
  };
  // A default that came from the generator's name has been through the naming strategy once.
  const objectName = (given: string | undefined, fallback: string): ObjectName =>
    parseObjectName(
      dataSource,
      given ?? fallback,
      definition.schema,
      given === undefined && fallback === naming.generatorAsTable,
    );
  if (definition.strategy === 'sequence') {
    const name = definition.sequenceName ?? preset.sequenceName(naming);
    const namedAfterTable =
      !definition.sequenceName && !generator && entity && name.startsWith(entity.tableName);
    // The table's name has been through the naming strategy, and has its own schema.
    if (namedAfterTable)
      return { sequence: { schema: definition.schema ?? tableOf(entity).schema, name } };
    return { sequence: objectName(definition.sequenceName, name) };
  }
  return {
    table: objectName(definition.table, preset.tableName(naming)),
    valueColumn: unquote(definition.valueColumnName ?? preset.valueColumn),
    key: {
      column: unquote(definition.pkColumnName ?? preset.keyColumn),
      value: definition.pkColumnValue ?? preset.rowKey(naming),
    },
    types: preset.columnTypes,
  };
}
