import { type Arithmetic, ONE_BY_ONE, type OptimizerName } from '../../allocation/optimizer.js';
import { largest } from '../../common/integers.js';
import type { NamedOptions } from '../../declarations/declarations.js';
import {
  displayName,
  type ObjectName,
  type RowLocation,
} from '../../storage/counters/counter-store.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { tableOf } from '../../storage/sql/statements.js';
import type { GeneratorUse } from '../kind.js';
import type { Resources } from '../resources.js';
import type { CounterSpec } from './counter-catalog.js';
import { type Bare, type Naming, type Preset, type PresetRules, PRESETS } from './presets.js';

/** How one kind of counter fills in what its options leave out. */
export interface CounterStyle<Options> {
  readonly kind: 'sequence' | 'table';
  /** The name under which several generators share a count in tests. */
  nameOf?(options: Options): string | undefined;
  start(options: Options, preset: PresetRules): { lowestId: bigint; storedLastUsed: boolean };
  locate(
    options: Options,
    preset: PresetRules,
    naming: Naming,
    resources: Resources,
    use: GeneratorUse,
  ): { sequence: ObjectName } | RowLocation;
}

export function resolveCounter<Options extends CounterOptions>(
  style: CounterStyle<Options>,
  options: Options,
  resources: Resources,
  use: GeneratorUse,
): CounterSpec {
  if (use.column?.isGenerated && resources.dialect?.ownSequence)
    return ownSequenceOf(use.column, resources);
  const preset = PRESETS[options.compatibleWith ?? resources.settings.compatibleWith];
  const { name: generator } = options;
  const naming: Naming = {
    bare: use.bare as Bare | undefined,
    generator,
    generatorAsTable:
      generator && resources.dataSource.namingStrategy.tableName(generator, undefined),
    table: use.entity?.tableName,
  };
  const { kind } = style;
  const { lowestId, storedLastUsed } = style.start(options, preset);
  const arithmetic = { ...blocksOf(kind, options, preset, naming.bare), storedLastUsed };
  const wanted: { sequence: ObjectName } | RowLocation = style.locate(
    options,
    preset,
    naming,
    resources,
    use,
  );
  const location: typeof wanted = !('table' in wanted)
    ? { sequence: resources.place(wanted.sequence) }
    : { ...wanted, table: resources.place(wanted.table) };
  const name =
    'sequence' in location
      ? displayName(location.sequence)
      : `${displayName(location.table)}[${location.key?.value}]`;
  return {
    name,
    kind,
    location,
    arithmetic,
    lowestId,
    ...seedOf(kind, lowestId, preset, arithmetic),
  };
}

/**
 * Other writers draw one value for each row from a column's own sequence, so each value is one id,
 * whatever the step.
 */
function ownSequenceOf(
  { entityMetadata, databaseName }: ColumnMetadata,
  resources: Resources,
): CounterSpec {
  const column = { table: resources.place(tableOf(entityMetadata)), name: databaseName };
  return {
    name: `${column.table.name}.${column.name}`,
    kind: 'identity',
    location: { column },
    arithmetic: ONE_BY_ONE,
    lowestId: 1n,
    seed: 1n,
  };
}

function blocksOf(
  kind: 'sequence' | 'table',
  options: CounterOptions,
  preset: PresetRules,
  bare?: Bare,
): Pick<Arithmetic, 'optimizer' | 'size'> {
  const allocationSize = options.allocationSize ?? (bare ? preset.bareSize[bare] : 50);
  const optimizer = options.optimizer ?? (allocationSize === 1 ? 'none' : preset.optimizer[kind]);
  const size =
    optimizer === 'legacy-hilo' && !preset.oldMappings ? allocationSize + 1 : allocationSize;
  // With blocks of one id, all optimizers are the same.
  return optimizer === 'none' || size === 1 ? { optimizer: 'none', size: 1 } : { optimizer, size };
}

function seedOf(
  kind: 'sequence' | 'table',
  lowestId: bigint,
  preset: PresetRules,
  arithmetic: Arithmetic,
): Pick<CounterSpec, 'seed' | 'hazard'> {
  if (preset.oldMappings && arithmetic.optimizer === 'legacy-hilo')
    return { seed: largest(kind === 'table' ? 0n : 1n, lowestId / BigInt(arithmetic.size)) };
  const position = arithmetic.storedLastUsed ? lowestId - 1n : lowestId;
  if (!preset.freshPooled || arithmetic.optimizer !== 'pooled') return { seed: position };
  // Starting at the top of a full first block gives the same ids, and avoids the position that Java mishandles.
  return {
    seed: position + BigInt(arithmetic.size) - 1n,
    hazard: { position, effect: preset.freshPooled },
  };
}

/** What sequence and table generators share. */
export interface CounterOptions extends NamedOptions {
  /** Default: the data source's `schema`. */
  schema?: string;
  /** Where a new counter starts. Default: 1 for a sequence; 0, which gives id 1, for a table. */
  initialValue?: number | bigint;
  /** The ids reserved by one round trip. More is faster, and leaves wider gaps. Default: 50. */
  allocationSize?: number;
  /** Every writer must use the same one. Default: the preset's, `'pooled'` for Hibernate. */
  optimizer?: OptimizerName;
  /** For text columns, such as `TCK-{seq}`. Default: the bare number. */
  format?: string;
  /** Default: the module's `compatibleWith`. */
  compatibleWith?: Preset;
}
